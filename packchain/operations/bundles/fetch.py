"""A fetch of bundles: the whole bundle of each wanted ref whose tip is not in the repository."""

import os
from collections.abc import Iterator
from functools import partial

from packchain.chains.state.session import MAX_STARTS
from packchain.errors import RemoteDamaged, UnsupportedByBundles
from packchain.formats.names import BRANCHES
from packchain.formats.state import State
from packchain.git.folders import temporary_folder
from packchain.git.incoming import fsck_options, index_pack, migrate_quarantine
from packchain.git.repository import Repository
from packchain.operations.fetch.request import FetchRequest, FetchResult, NotOnRemote
from packchain.text import printable

from .layout import Bundles, bundle_name

MAX_HEADER_BYTES = 64 << 20


def fetch_bundles(bundles: Bundles, repository: Repository, state: State, request: FetchRequest) -> FetchResult:
    """Bring in all that the wants reach, or else nothing. `state` is the listing that the caller was shown."""
    if request.cuts_history or request.filter:
        raise UnsupportedByBundles("has no shallow or partial clones")
    state.check_hash(repository.layout.hash)
    tips = {ref.id for ref in state.refs.values()}
    # HEAD's bundle goes first, as it is the likeliest to hold the tips of the others.
    order = sorted(state.refs, key=lambda name: (name != state.policy.head, not name.startswith(BRANCHES)))
    wants = {want.id for want in request.wants}
    with repository.quarantine() as incoming:
        wants -= repository.complete(wants)
        for ref in order:
            # A want that is no ref's tip may be in any bundle.
            if state.refs[ref].id in wants or wants - tips:
                receive(bundles, incoming, ref, state.refs[ref].id)
                wants -= incoming.complete(wants)
        if wants:
            raise NotOnRemote(min(wants))
        keep_files = migrate_quarantine(incoming, repository, keep=True)
    return FetchResult(list(keep_files.values()), connected=False, is_compaction_due=False)


def receive(bundles: Bundles, repository: Repository, ref: str, id: str) -> None:
    """Download one bundle of a ref, and index its pack into the repository.

    If a push has replaced that bundle, the ref's new one is taken, which mostly holds all that the old one did.
    So the caller must check that what it wants has arrived.
    """
    with temporary_folder(repository.layout.objects) as folder:
        path = os.path.join(folder, "bundle")
        progress = bundles.session.count("Downloading", 1, "objects")
        for _ in range(MAX_STARTS):
            name = bundle_name(ref, id)
            if bundles.files.download(name, path):
                progress.finish()
                index_pack(repository, _pack_in(path, name), fsck_options(repository), report=bundles.session.progress)
                return
            current = bundles.list_ref(ref).bundles
            if not current:
                return
            id = current[-1].id


def _pack_in(path: str, name: str) -> Iterator[bytes]:
    """The pack that follows a bundle's header. `git bundle unbundle` would neither check nor quarantine it."""
    with open(path, "rb") as file:
        line = file.readline(64)
        is_bundle = line in (b"# v2 git bundle\n", b"# v3 git bundle\n")
        while is_bundle and line not in (b"\n", b"") and file.tell() < MAX_HEADER_BYTES:
            line = file.readline(1 << 16)
        if not is_bundle or line != b"\n":
            raise RemoteDamaged(
                f"the remote's {printable(name)} is not a git bundle; delete it, and push that ref again"
            )
        yield from iter(partial(file.read, 1 << 20), b"")
