"""What a purge needs of a remote of bundles. A forced push has dropped its commits already, but not their LFS files."""

from collections.abc import Iterator, Set
from contextlib import contextmanager

from packchain.chains.read.lfs_file import pointers_in
from packchain.git.repository import Repository

from .fetch import receive
from .layout import Bundles, Listing
from .lfs import BundleLfs
from .lock import locked


def stored_git_ids(bundles: Bundles) -> list[str]:
    """The id of every object in every bundle, those that a tombstone hides included."""
    with _unpacked(bundles, bundles.list_existing()) as scratch:
        return scratch.run("cat-file", "--batch-all-objects", "--unordered", "--batch-check=%(objectname)")


def drop_unreachable(bundles: Bundles, named_lfs: Set[str]) -> None:
    """Delete the bundles that a tombstone hides, the LFS files that no ref points to, and unfinished uploads."""
    for ref, folder in bundles.list_existing().folders.items():
        if folder.superseded:
            with locked(bundles, ref):
                bundles.remove(ref, bundles.list_ref(ref).superseded)

    lfs = BundleLfs(bundles)
    # Listed before the refs, so that a file which is uploaded meanwhile is left alone.
    unneeded = set(lfs.all_sizes())
    listing = bundles.list_existing()
    tips = [bundle.id for folder in listing.folders.values() for bundle in folder.bundles]
    if not tips:
        unneeded &= named_lfs  # The others may be another remote's.
    elif unneeded:
        with _unpacked(bundles, listing) as scratch:
            scratch.check_complete(tips)  # A pointer that cannot be read must not pass for none.
            unneeded -= pointers_in(scratch, tips)
    for oid in sorted(unneeded):
        lfs.delete(oid)
    bundles.session.store.clear_unfinished(before=bundles.session.world.now())


@contextmanager
def _unpacked(bundles: Bundles, listing: Listing) -> Iterator[Repository]:
    with Repository.scratch(listing.state.policy.hash or "sha1") as scratch:
        for ref, folder in listing.folders.items():
            for bundle in (*folder.superseded, *folder.bundles):
                receive(bundles, scratch, ref, bundle.id)
        yield scratch
