"""`?zip=1`: an archive of each pushed branch, for deployment pipelines."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from packchain.chains.state.session import MAX_STARTS, Session
from packchain.errors import GitwalError, Refused, warn
from packchain.formats.names import BRANCHES
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.text import printable

ZIP_FILE = "repo.zip"


def check_may_zip(session: Session) -> None:
    if session.store.encrypted:
        raise Refused("?zip=1 would store an encrypted remote's files in the clear; drop it from the URL")


def leave_zip(session: Session, repository: Repository, ref: str, id: str | None) -> None:
    """The push is safe by now, so a failure is only a warning."""
    if not ref.startswith(BRANCHES):
        return
    with _only_warning(ref), temporary_folder() as folder:
        if id is None:
            session.store.named_files().delete(f"{ref}/{ZIP_FILE}")
            return
        path = os.path.join(folder, ZIP_FILE)
        repository.run("archive", "--format=zip", f"--output={path}", id)
        _upload(
            session,
            ref,
            id,
            path,
            "".join(repository.run("rev-list", "-1", "--no-commit-header", "--format=%s", id, "--")),
        )


def leave_newest_zips(session: Session, repository: Repository, pushed: Mapping[str, str | None]) -> None:
    """No lock orders two pushers' uploads, so each looks again afterwards, and mends what it may have overwritten."""
    written = {ref: id for ref, id in pushed.items() if ref.startswith(BRANCHES)}
    for ref, id in written.items():
        leave_zip(session, repository, ref, id)
    with _only_warning("the pushed branches"):
        for _ in range(MAX_STARTS if written else 0):
            state = session.read_state().state
            if not (written := {ref: state.id_of(ref) for ref, id in written.items() if state.id_of(ref) != id}):
                return
            for ref, id in written.items():
                _zip_from_remote(session, ref, id)


def _zip_from_remote(session: Session, ref: str, id: str | None) -> None:
    from .archive import archive

    if id is None:
        return session.store.named_files().delete(f"{ref}/{ZIP_FILE}")
    with temporary_folder() as folder:
        return _upload(session, ref, id, archive(session, id, os.path.join(folder, ZIP_FILE), None, True).output, "")


def _upload(session: Session, ref: str, id: str, path: str, subject: str) -> None:
    """With the attributes that git-remote-s3 gives it. CodePipeline shows the summary."""
    summary = " ".join(printable(f"{id[:7]} {subject[:200]}").encode("ascii", "replace").decode().split())
    attributes = {"Content-Disposition": f"attachment; filename=repo-{id[:8]}.zip"}
    if session.store.name.startswith("s3://"):
        attributes["codepipeline-artifact-revision-summary"] = summary
    session.store.named_files().upload(f"{ref}/{ZIP_FILE}", path, attributes)


@contextmanager
def _only_warning(subject: str) -> Iterator[None]:
    try:
        yield
    except (GitwalError, OSError) as error:
        warn(f"the push is safe, but the {ZIP_FILE} of {printable(subject)} may be stale: {error}")
