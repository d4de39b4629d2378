"""Any repository that git can clone, as the source of a copy."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from urllib.parse import unquote

from packchain.chains.read.lfs_file import pointers_in
from packchain.errors import GitError, Refused, warn
from packchain.formats.names import is_ref_name
from packchain.formats.state import Policy, Ref, State
from packchain.git.folders import temporary_folder
from packchain.git.isolation import scratch_environment
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.git.shallow import read_shallow
from packchain.operations.lfs.endpoint import separate_lfs_url
from packchain.progress import OnProgress
from packchain.system import native_path
from packchain.text import printable
from packchain.wording import some_of

from .git_settings import git_for_source
from .source import Source


@contextmanager
def git_source(url: str, remote_name: str | None, report: OnProgress | None) -> Iterator[Source]:
    """Clone the source into a temporary mirror. `remote_name` is that of the git remote, if the user named one."""
    with temporary_folder() as folder:
        mirror_folder = os.path.join(folder, "mirror")
        git = git_for_source(url, remote_name, folder)
        local_source = _repository_at(url)
        try:
            _clone(git, url, mirror_folder, report)
        except GitError as error:
            if local_source and local_source.is_partial:
                raise Refused("the source is a partial clone, and lacks objects; copy from its own remote") from error
            raise

        mirror = Repository(scratch_environment() | {"GIT_DIR": mirror_folder})
        if read_shallow(mirror):
            raise Refused("the source is a shallow clone; run `git fetch --unshallow` there, and copy again")
        state = _state_of(mirror)
        if local_source:
            _warn_of_hidden_refs(local_source, state)
        _warn_of_detached_head(mirror, state)
        pointed_to = pointers_in(mirror, {ref.id for ref in state.refs.values()})
        paths = _gather_lfs_files(Repository({**git.environment, "GIT_DIR": mirror_folder}), local_source, pointed_to)
        sizes = {oid: os.path.getsize(path) for oid, path in paths.items()}
        yield Source(mirror, state, sizes, lambda oid, _folder: paths[oid])


def _clone(git: Git, url: str, folder: str, report: OnProgress | None) -> None:
    # --no-local copies the objects, where git would link the source's own files.
    options = ("--mirror", "--no-local", "--template=", "--progress" if report else "--quiet")
    with git.start("clone", *options, "--", url, folder) as process:
        process.relay_progress(report)
        process.finish()


def _state_of(mirror: Repository) -> State:
    refs = {}
    for line in mirror.lines("for-each-ref", "--format=%(refname) %(objectname)"):
        name, id = line.split(" ")
        if is_ref_name(name):
            refs[name] = Ref(id, "")
        else:
            warn(f"skipping {printable(name)}, which no git server would take")
    head = mirror.current_branch()
    return State("", refs, Policy(mirror.layout.hash, head if head in refs else None))


def _warn_of_hidden_refs(source: Repository, state: State) -> None:
    """A clone does not get the refs that the source's own config hides. Only on this machine can they be seen."""
    names = source.lines("for-each-ref", "--format=%(refname)")
    hidden = [name for name in names if is_ref_name(name) and name not in state.refs]
    if hidden:
        warn(
            f"the source does not offer {some_of(hidden)}, which the copy therefore lacks; "
            "unset transfer.hideRefs and uploadpack.hideRefs there, and copy again"
        )


def _warn_of_detached_head(mirror: Repository, state: State) -> None:
    """A remote's HEAD can only name a branch, so commits that only a detached HEAD reaches have no ref to go under."""
    if mirror.current_branch():
        return
    [head] = mirror.identify(["HEAD"])
    if head is None:
        return
    holders = mirror.run("for-each-ref", "--format=%(refname)", f"--contains={head}")
    if state.refs.keys().isdisjoint(holders):
        warn(
            f"the source's HEAD is detached at {head[:12]}, and no ref reaches that commit, so it is not copied; "
            f"run `git branch NAME {head[:12]}` in the source, and copy again"
        )
    else:
        warn("the source's HEAD is detached; choose the branch that clones check out with `gitwal set-head`")


def _gather_lfs_files(mirror: Repository, local_source: Repository | None, oids: Collection[str]) -> dict[str, str]:
    """The path of each of the LFS files that can be had. Those of a source on this machine are read where they lie."""
    paths = _present_lfs_files(local_source, oids) if local_source else {}
    if len(paths) == len(oids):
        return paths
    # Git-lfs would look in a local source again, and would leave its working folders there.
    if local_source is None or separate_lfs_url(mirror, "origin", push=False):
        try:
            Git(mirror.environment).run("lfs", "fetch", "--all", "origin")
        except GitError as error:  # It fails if one file is lost, and still fetches the others.
            warn(f"not every LFS file could be fetched: {error}")
    return paths | _present_lfs_files(mirror, oids)


def _repository_at(url: str) -> Repository | None:
    """The source, if it is a repository on this machine."""
    path = native_path(unquote(url.removeprefix("file://"))) if url.startswith("file://") else url
    for candidate in (path, f"{path}.git"):
        with suppress(GitError):
            return Repository.at(os.path.expanduser(candidate))
    return None


def _present_lfs_files(repository: Repository, oids: Collection[str]) -> dict[str, str]:
    paths = {oid: repository.lfs_path(oid) for oid in sorted(oids)}
    return {oid: path for oid, path in paths.items() if os.path.isfile(path)}
