"""What public functions make of their common arguments, and of local failures. It imports little."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from packchain.errors import explain_os_error
from packchain.operations.remote.connect import ambient_settings
from packchain.settings import Settings
from packchain.stores.location import Location

Address = str | os.PathLike[str]


def settings_with(key_file: Address | None) -> Settings:
    """The user's settings, with the caller's key file in place of the configured one."""
    if key_file is None:
        return ambient_settings()
    return ambient_settings(key_file=os.path.abspath(os.path.expanduser(key_file)))


def alias_of(remote: Address | Location) -> str | None:
    """The name of the git remote, if the argument can be one."""
    return remote if isinstance(remote, str) and re.fullmatch(r"[\w.-]+", remote) else None


@contextmanager
def local_errors() -> Iterator[None]:
    """Turn a failure of this machine, such as a full disk, into a `GitwalError`."""
    try:
        yield
    except OSError as error:
        raise explain_os_error(error) from error
