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
    def write(file: IO[bytes], snapshot: Snapshot) -> None:
        state = snapshot.state
        if not state.refs or not state.policy.hash:
            raise RefNotFound("the remote has no refs, and git reads no empty bundle; push something first")
        with Repository.scratch(state.policy.hash) as scratch:
            unpack(session, scratch, Catalog(session.records, state.chains()).read_all())
            file.write(bundle_header(state))
            file.flush()
            with scratch.start(
                "pack-objects", "--quiet", "--revs", "--delta-base-offset", "--stdout", output=file
            ) as git:
                git.send([as_lines(ref.id for ref in state.refs.values())])
                git.finish()

    return export(session.settings, output, lambda file: session.reading(lambda snapshot: write(file, snapshot)))


def bundle_header(state: State) -> bytes:
    """Written here, not by `git bundle`, which would need every ref as a file, on a disk that may fold case."""
    version = (
        ["# v2 git bundle"]
        if state.policy.hash == "sha1"
        else ["# v3 git bundle", f"@object-format={state.policy.hash}"]
    )
    head = state.policy.head
    # A bundle has no symbolic refs. Of the branches at HEAD's commit, a clone takes the one listed last.
    names = sorted(state.refs, key=lambda name: name == head)
    lines = [f"{state.refs[name].id} {name}" for name in names]
    return as_lines([*version, *lines, *([f"{state.id_of(head)} HEAD"] if head and head in state.refs else []), ""])
