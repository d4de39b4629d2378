"""`?zip=1`: an archive of each branch, kept in the remote for deployment pipelines."""

import os
import shutil
import zipfile
from collections.abc import Mapping

from packchain.chains.state.session import MAX_STARTS, Snapshot
from packchain.errors import GitwalError
from packchain.formats.lfs import MAX_POINTER_BYTES, pointed_to
from packchain.formats.names import BRANCHES
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.operations.fetch.request import FetchRequest, Want
from packchain.stores.named_files import ZIP_FILE
from packchain.text import printable

from .interface import Engine


def update_zips(engine: Engine, changed: Mapping[str, str | None], repository: Repository | None = None) -> list[str]:
    """Write the archive of each changed branch, or delete it with its branch. Returns a warning for each failure.

    `changed` gives each ref's new id. `repository` has those commits; without one they are fetched.
    """
    warnings = []
    tips = {ref: id for ref, id in changed.items() if ref.startswith(BRANCHES)}
    for _ in range(MAX_STARTS):
        if not tips:
            break
        for ref, id in tips.items():
            try:
                _update_zip(engine, ref, id, repository)
            except (GitwalError, OSError) as error:
                warnings.append(_stale_warning(ref, error))
        # No lock orders two pushers' uploads. So each reads the refs again, and mends what it may have overwritten.
        try:
            state = engine.read_refs().state
        except (GitwalError, OSError) as error:
            return [*warnings, _stale_warning("the pushed branches", error)]
        tips = {ref: state.id_of(ref) for ref, id in tips.items() if state.id_of(ref) != id}
        repository = None
    return warnings


def _update_zip(engine: Engine, ref: str, id: str | None, repository: Repository | None) -> None:
    if id is None:
        engine.session.store.named_files().delete(f"{ref}/{ZIP_FILE}")
    elif repository:
        _upload_zip(engine, repository, ref, id)
    else:
        listed = engine.read_refs()
        depth = 1 if engine.has_shallow_fetches else 0
        with Repository.scratch(listed.state.policy.hash or "sha1") as scratch:
            engine.fetch(scratch, listed, FetchRequest([Want(id, ref)], depth=depth))
            _upload_zip(engine, scratch, ref, id)


def _upload_zip(engine: Engine, repository: Repository, ref: str, id: str) -> None:
    with temporary_folder() as folder:
        path = os.path.join(folder, ZIP_FILE)
        repository.run("archive", "--format=zip", f"--output={path}", id)
        path = _with_lfs_content(engine, path)
        engine.session.store.named_files().upload(f"{ref}/{ZIP_FILE}", path, _attributes(engine, repository, id))


def _with_lfs_content(engine: Engine, path: str) -> str:
    """The path of an archive in which the remote's LFS files stand in place of their pointers.

    In a user's clone git-lfs has seen to that already. A scratch repository has no such filter.
    """
    with zipfile.ZipFile(path) as archive:
        small = [member for member in archive.infolist() if member.file_size <= MAX_POINTER_BYTES]
        pointers = {member.filename: pointed_to(archive.read(member)) for member in small}
        oids = {name: oid for name, oid in pointers.items() if oid}
        if not oids:
            return path
        listed = engine.read_refs()
        stored = engine.lfs_sizes(listed, set(oids.values()))
        with zipfile.ZipFile(f"{path}.lfs", "w") as filled:
            filled.comment = archive.comment
            for member in archive.infolist():
                if oids.get(member.filename) in stored:
                    _add_lfs_file(engine, listed, oids[member.filename], filled, member)
                else:
                    with archive.open(member) as content, filled.open(member, "w") as sink:
                        shutil.copyfileobj(content, sink)
    return f"{path}.lfs"


def _add_lfs_file(
    engine: Engine, listed: Snapshot, oid: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> None:
    member.file_size, pieces = engine.read_lfs(listed, oid)
    with archive.open(member, "w") as sink:
        sink.writelines(pieces)


def _attributes(engine: Engine, repository: Repository, id: str) -> dict[str, str]:
    """The attributes that git-remote-s3 gives the archive. AWS CodePipeline shows the summary."""
    attributes = {"Content-Disposition": f"attachment; filename=repo-{id[:8]}.zip"}
    if engine.session.location.scheme == "s3":
        subject = "".join(repository.run("rev-list", "-1", "--no-commit-header", "--format=%s", id, "--"))
        summary = printable(f"{id[:7]} {subject[:200]}").encode("ascii", "replace").decode()
        attributes["codepipeline-artifact-revision-summary"] = " ".join(summary.split())
    return attributes


def _stale_warning(subject: str, error: Exception) -> str:
    return f"the push is safe, but the {ZIP_FILE} of {printable(subject)} may be stale: {error}"
