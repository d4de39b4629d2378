"""A fetch: the whole bundle of each ref whose tip is not here."""

import os
from collections.abc import Iterator
from functools import partial

from packchain.chains.state.session import MAX_STARTS
from packchain.errors import BundleEngine, RemoteDamaged
from packchain.formats.names import BRANCHES
from packchain.git.folders import temporary_folder
from packchain.git.incoming import fsck_options, index_pack, migrate_quarantine
from packchain.git.repository import Repository
from packchain.operations.fetch.request import FetchRequest, FetchResult, NotOnRemote, Want
from packchain.text import printable

from .layout import Bundles, Listing, bundle_name

MAX_HEADER_BYTES = 64 << 20


def fetch_bundles(bundles: Bundles, repository: Repository, listed: Listing, request: FetchRequest) -> FetchResult:
    if request.cuts_history or request.filter:
        raise BundleEngine("has no shallow or partial clones")
    state = listed.state
    state.check_hash(repository.layout.hash)
    # An object that is asked for by its id may be in any bundle. HEAD's is the likeliest to hold the others' tips.
    at_tips = {ref.id: name for name, ref in state.refs.items()}
    order = sorted(state.refs, key=lambda name: (name != listed.head, not name.startswith(BRANCHES)))
    wanted = {want.id for want in request.wants}
    with repository.quarantine() as incoming:
        wanted -= repository.complete(wanted)
        for ref in order:
            if state.refs[ref].id in wanted or wanted - at_tips.keys():
                receive(bundles, incoming, ref, state.refs[ref].id)
                wanted -= incoming.complete(wanted)
        if wanted:
            raise NotOnRemote(min(wanted))
        return FetchResult(list(migrate_quarantine(incoming, repository, keep=True).values()), False, False)


def fetch_all(bundles: Bundles, repository: Repository, listed: Listing) -> None:
    wants = [Want(ref.id, name) for name, ref in listed.state.refs.items()]
    fetch_bundles(bundles, repository, listed, FetchRequest(wants))


def receive(bundles: Bundles, repository: Repository, ref: str, id: str) -> None:
    """If a push has replaced the bundle since it was listed, the new one mostly holds all that it did."""
    with temporary_folder(repository.layout.objects) as folder:
        path, progress = os.path.join(folder, "bundle"), bundles.session.count("Downloading", 1, "objects")
        for _ in range(MAX_STARTS):
            if bundles.files.download(name := bundle_name(ref, id), path):
                progress.finish()
                index_pack(repository, _pack_in(path, name), fsck_options(repository), report=bundles.session.progress)
                return
            if not (now := bundles.look_at(ref).bundles):
                return
            id = now[-1].id


def _pack_in(path: str, name: str) -> Iterator[bytes]:
    """`git bundle unbundle` would neither check objects nor keep them in quarantine."""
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
