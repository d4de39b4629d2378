"""Any repository that git can clone, as the source of a copy. Git's own settings and credentials apply."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from packchain.errors import GitError, warn
from packchain.formats.names import is_ref_name
from packchain.formats.state import Policy, Ref, State
from packchain.git.folders import temporary_folder
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.progress import OnProgress
from packchain.text import printable

_OF_THIS_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR")


class GitSource:
    def __init__(self, git: Git, folder: str) -> None:
        self._git = Git({**git.environment, "GIT_DIR": folder})
        self.repository = Repository.at(folder)

    def state(self) -> State:
        listed = dict(line.split(" ") for line in self._git.lines("for-each-ref", "--format=%(refname) %(objectname)"))
        for name in listed:
            if not is_ref_name(name):
                warn(f"skipping {printable(name)}, which no git server would take")
        refs = {name: Ref(id, "") for name, id in listed.items() if is_ref_name(name)}
        head = self.repository.current_branch()
        return State("", refs, Policy(self.repository.layout.hash, head if head in refs else None))

    def lfs_sizes(self, pointed_to: Collection[str]) -> dict[str, int]:
        """Git-lfs fails if one file is lost, and still fetches the others."""
        if pointed_to:
            try:
                self._git.run("lfs", "fetch", "--all", "origin")
            except GitError as error:
                warn(f"not every LFS file could be fetched: {error}")
        paths = {oid: self.repository.lfs_path(oid) for oid in pointed_to}
        return {oid: os.path.getsize(path) for oid, path in paths.items() if os.path.isfile(path)}

    def save_lfs(self, paths: Mapping[str, str]) -> None:
        import shutil

        for oid, path in paths.items():
            shutil.move(self.repository.lfs_path(oid), path)


@contextmanager
def cloned(url: str, report: OnProgress | None) -> Iterator[GitSource]:
    git = Git({name: value for name, value in os.environ.items() if name not in _OF_THIS_REPOSITORY})
    with temporary_folder() as folder:
        mirror = os.path.join(folder, "mirror")
        options = ("--mirror", "--no-local", "--template=", "--progress" if report else "--quiet")
        with git.start("-c", "clone.defaultRemoteName=origin", "clone", *options, "--", url, mirror) as process:
            process.watch(report)
            process.finish()
        yield GitSource(git, mirror)
