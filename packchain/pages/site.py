"""What all the pages of one server share."""

from typing import NamedTuple

from packchain.settings import Settings
from packchain.stores.location import Location

from .mirror_builds import MirrorBuilds


class Site(NamedTuple):
    """The pages of one gateway, or of one `gitwal browse`."""

    place: Location
    settings: Settings
    builds: MirrorBuilds
    is_personal: bool = False
    """Whether this is `gitwal browse`. Then the place is the one remote, and the reader is the one who opened it."""
