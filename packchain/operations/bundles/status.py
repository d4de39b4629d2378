"""`gitwal status` on a remote of bundles."""

from packchain.reports import RefStatus, RemoteSettings, Status, amount
from packchain.stores.location import BUNDLE_ENGINE

from .doctor import layout_damage
from .layout import Bundles, Listing, RefFolder
from .lfs import BundleLfs


def status(bundles: Bundles) -> Status:
    """An overview of the remote. Each bundle counts as one segment."""
    listing = bundles.list_existing()
    bundle_sizes = _bundle_sizes(listing)
    lfs_sizes = list(BundleLfs(bundles).all_sizes().values())
    return Status(
        settings=settings_of(bundles, listing),
        refs=tuple(_ref_status(name, listing.folders[name]) for name in listing.state.refs),
        segments=amount(bundle_sizes),
        lfs=amount(lfs_sizes),
        stored=amount([*bundle_sizes, *lfs_sizes]),
        garbage=None,
        next_steps=("doctor",) if layout_damage(listing) else (),
    )


def settings_of(bundles: Bundles, listing: Listing) -> RemoteSettings:
    policy = listing.state.policy
    used = sum(_bundle_sizes(listing))
    return RemoteSettings(url=bundles.name, encrypted=False, used=used, engine=BUNDLE_ENGINE, **policy._asdict())


def _ref_status(name: str, folder: RefFolder) -> RefStatus:
    return RefStatus(
        name=name,
        id=folder.bundles[-1].id,
        segments=len(folder.bundles),
        bytes=sum(bundle.size for bundle in folder.bundles),
        protected=folder.is_protected,
        due=False,
    )


def _bundle_sizes(listing: Listing) -> list[int]:
    return [bundle.size for folder in listing.folders.values() for bundle in folder.bundles]
