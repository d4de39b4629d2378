"""A whole remote as a stock git bundle."""

from typing import IO

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.unpack import unpack
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import RefNotFound
from packchain.formats.state import State
from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.reports import Export

from .output import export


def bundle(session: Session, output: str) -> Export:
    """Write every ref with its history to `output`, through a scratch repository."""

    def write(file: IO[bytes], snapshot: Snapshot) -> None:
        state = snapshot.state
        if not state.refs or not state.policy.hash:
            raise RefNotFound("the remote has no refs, and git reads no empty bundle; push something first")
        with Repository.scratch(state.policy.hash) as scratch:
            unpack(session, scratch, Catalog(session.records, state.chains()).read_all())
            file.write(bundle_header(state))
            file.flush()
            pack_objects = ("pack-objects", "--quiet", "--revs", "--delta-base-offset", "--stdout")
            with scratch.start(*pack_objects, output=file) as git:
                git.send([as_lines(ref.id for ref in state.refs.values())])
                git.finish()

    return export(session.settings, output, lambda file: session.reading(lambda snapshot: write(file, snapshot)))


def bundle_header(state: State) -> bytes:
    """The part of a bundle before its pack: the version, then a line for each ref.

    `git bundle` does not write it, because that would need every ref as a file, on a disk that may fold case.
    """
    if state.policy.hash == "sha1":
        lines = ["# v2 git bundle"]
    else:
        lines = ["# v3 git bundle", f"@object-format={state.policy.hash}"]
    head = state.policy.head
    lines += [f"{ref.id} {name}" for name, ref in state.refs.items() if name != head]
    if head and head in state.refs:
        # A bundle has no symbolic refs. Of the branches at HEAD's commit, a clone takes the one listed last.
        lines += [f"{state.id_of(head)} {head}", f"{state.id_of(head)} HEAD"]
    return as_lines([*lines, ""])
