"""`gitwal set-head` and `gitwal delete-branch` on a remote of bundles."""

from packchain.operations.refs.branches import check_deletable, check_unmoved
from packchain.operations.refs.names import existing_branch
from packchain.reports import RefChange
from packchain.stores.named_files import ZIP_FILE

from .layout import Bundles
from .lock import locked


def set_head(bundles: Bundles, branch: str) -> None:
    state = bundles.list_existing().state
    bundles.write_head(existing_branch(state, branch, bundles.session.alias))


def delete_branch(bundles: Bundles, branch: str) -> RefChange:
    """Delete a branch for good, unless it is HEAD, is protected, or is pushed to meanwhile."""
    listing = bundles.list_existing()
    name = existing_branch(listing.state, branch, bundles.session.alias)
    old = listing.state.id_of(name)
    with locked(bundles, name):
        folder = bundles.list_ref(name)
        state = listing._replace(folders={name: folder}, head=bundles.read_head()).state
        check_unmoved(state, name, old)
        check_deletable(state, name)
        bundles.remove(name, [*folder.superseded, *folder.bundles])
        bundles.files.delete(f"{name}/{ZIP_FILE}")
    return RefChange(ref=name, old=old, new=None)
