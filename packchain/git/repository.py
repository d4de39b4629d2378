"""A local repository, seen as it is stored: no replace refs and no grafts."""

import hashlib
import os
import re
import stat
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import NamedTuple

from packchain.errors import GitError
from packchain.system import set_mode
from packchain.text import as_path, is_true, parse_bool, printable

from .config import read_config
from .folders import temporary_folder
from .isolation import config_text, portable_environment, scratch_config, scratch_environment
from .process import Git

# With these, git shows history as it is stored, speaks English, and buffers its output.
_PLUMBING_VARIABLES = {"GIT_NO_REPLACE_OBJECTS": "1", "GIT_GRAFT_FILE": "", "LC_ALL": "C", "GIT_FLUSH": "0"}
# Before git 2.42, this setting beats GIT_NO_REPLACE_OBJECTS. Given last, it beats every file and the user's `-c`.
_NO_REPLACEMENT = "'core.usereplacerefs=false'"
# These would hide parents from the walks, or settings from `git config`, or take git's output elsewhere.
_MISLEADING = ("GIT_SHALLOW_FILE", "GIT_CONFIG", "GIT_REDIRECT_STDIN", "GIT_REDIRECT_STDOUT", "GIT_REDIRECT_STDERR")
_ALTERNATES = "GIT_ALTERNATE_OBJECT_DIRECTORIES"
# With these options, `git rev-list` neither dies on an absent object nor makes a partial clone fetch it.
TOLERANT = ("--ignore-missing", "--missing=allow-any")
# Git answers for the empty tree whether or not it is stored, and then fsck finds it missing.
EMPTY_TREES = frozenset(
    {
        "4b825dc642cb6eb9a060e54bf8d69288fbee4904",
        "6ef19b41225c5369f1c104d45d8d85efa9b057b53b14b4b9b939dd74decc5321",
    }
)


class Tip(NamedTuple):
    """An object that a ref points at, or is to point at."""

    id: str
    type: str
    target: str
    """The id of the object that it peels to. That is its own id, unless it is a tag."""
    target_type: str


class _Layout(NamedTuple):
    """A repository's hash algorithm, and where its files are."""

    hash: str
    folder: str
    """The git directory that all its work trees share."""
    objects: str
    shallow_file: str

    @property
    def id_bytes(self) -> int:
        return hashlib.new(self.hash).digest_size


class Repository(Git):
    """The repository that git finds in some environment, and the questions that gitwal asks of it."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        settings = f"{environment.get('GIT_CONFIG_PARAMETERS', '')} {_NO_REPLACEMENT}".lstrip()
        inherited = {name: value for name, value in environment.items() if name not in _MISLEADING}
        super().__init__({**inherited, **_PLUMBING_VARIABLES, "GIT_CONFIG_PARAMETERS": settings})
        self._as_user_sees_it = Git(environment)
        # The revisions that a connectivity check need not walk, since they are known to be complete.
        self._exclude_complete: tuple[str, ...] = ("--not", "--all", "--alternate-refs")

    @classmethod
    def at(cls, path: str) -> "Repository":
        """The repository, bare or not, whose top folder is `path`."""
        environment = portable_environment()
        for git_dir in (os.path.join(path, ".git"), path):
            repository = cls({**environment, "GIT_DIR": os.path.abspath(git_dir)})
            if os.path.exists(git_dir) and repository.try_run("rev-parse", "--git-dir"):
                return repository
        raise GitError(f"{printable(path)} is not a git repository; name the top folder of a clone")

    @classmethod
    @contextmanager
    def scratch(
        cls, hash: str, borrow: "Repository | None" = None, near: str | None = None, *, holds_objects: bool = True
    ) -> Iterator["Repository"]:
        """An empty temporary repository, which can see the objects of the one that it borrows from.

        It has no remote to fetch from, and none of the user's settings but those that `isolation` lets through.
        Those are limits on packing, so they are not even read unless it `holds_objects`.
        """
        user_config: Mapping[str, str] = {}
        if holds_objects:
            user_config = borrow.config if borrow else read_config(Git(os.environ))
        config = scratch_config(hash, user_config)
        with temporary_folder(near) as folder:
            objects = os.path.join(folder, "objects")
            _init_bare(folder, config)
            environment = scratch_environment() | {"GIT_DIR": folder}
            if borrow and _ALTERNATES in borrow.environment:
                environment[_ALTERNATES] = borrow.environment[_ALTERNATES]
            repository = cls(environment)
            repository.config = config
            repository.layout = _Layout(hash, folder, objects, os.path.join(folder, "shallow"))
            repository._exclude_complete = ()  # The repository that it borrows from may be shallow or partial.
            if borrow:
                _add_alternate(borrow.layout.objects, objects)
            yield repository

    @contextmanager
    def offline(self) -> Iterator["Repository"]:
        """A view of the same objects that has no remote. A partial clone would fetch whatever it is asked about."""
        with Repository.scratch(self.layout.hash, borrow=self, near=self.layout.objects) as view:
            view.environment = {**view.environment, "GIT_OBJECT_DIRECTORY": self.layout.objects}
            view.layout = view.layout._replace(objects=self.layout.objects)
            yield view

    @contextmanager
    def quarantine(self) -> Iterator["Repository"]:
        """A view of this repository whose new objects go to a temporary folder, which is removed afterwards."""
        with temporary_folder(self.layout.objects) as folder:
            _add_alternate(self.layout.objects, folder)
            view = self.with_environment(GIT_OBJECT_DIRECTORY=folder)
            view.layout = self.layout._replace(objects=folder)
            yield view

    def with_environment(self, **variables: str) -> "Repository":
        """A view of this repository in which git also gets these variables."""
        view = Repository(self._as_user_sees_it.environment)
        view.environment = {**self.environment, **variables}
        view._as_user_sees_it.environment = view.environment
        view.layout = self.layout
        view.config = self.config
        view.is_partial = self.is_partial
        return view

    @cached_property
    def layout(self) -> _Layout:
        paths = ("--git-common-dir", "--git-path", "objects", "--git-path", "shallow")
        lines = self.run("rev-parse", "--show-object-format", "--path-format=absolute", *paths)
        if len(lines) != len(_Layout._fields):
            raise GitError("the repository's path holds a line break, or git is too old; gitwal needs git 2.39")
        return _Layout(*map(as_path, lines))

    @cached_property
    def config(self) -> Mapping[str, str]:
        return read_config(self)

    @cached_property
    def is_partial(self) -> bool:
        """Whether a remote has promised what is absent. Set it for a clone whose config does not say so yet."""
        return any(
            key == "extensions.partialclone"
            or key.endswith(".partialclonefilter")
            or (key.endswith(".promisor") and is_true(value))
            for key, value in self.config.items()
        )

    @property
    def lfs_folder(self) -> str:
        return os.path.join(self.layout.folder, as_path(self.config.get("lfs.storage", "lfs")))

    def lfs_path(self, oid: str) -> str:
        """Where git-lfs keeps the file with this id, whether or not it is there."""
        return os.path.join(self.lfs_folder, "objects", oid[:2], oid[2:4], oid)

    def share(self, path: str) -> None:
        """Give a new file or folder the mode that `core.sharedRepository` asks for, as git does for its own."""
        setting = self.config.get("core.sharedrepository", "").lower()
        # An octal number replaces the mode, and a word only adds rights to it.
        is_exact = bool(re.fullmatch("0[0-7]{3}", setting))
        rights = int(setting, 8) & 0o666 if is_exact else _shared_rights(setting)
        if not rights:
            return
        with suppress(OSError):
            mode = os.stat(path).st_mode
            if stat.S_ISDIR(mode):
                search_rights = (rights & 0o444) >> 2  # Whoever may read a folder may enter it.
                rights |= search_rights | stat.S_ISGID
            elif not mode & stat.S_IWUSR:
                rights &= ~0o222  # A read-only file stays so.
            set_mode(path, rights if is_exact else stat.S_IMODE(mode) | rights)

    def is_empty(self) -> bool:
        """Whether it has no object and borrows none."""
        if _ALTERNATES in self.environment:
            return False
        with os.scandir(self.layout.objects) as entries:
            folders = [entry for entry in entries if entry.is_dir() and not entry.name.startswith("tmp_")]
        return not any(os.listdir(folder) for folder in folders)

    def identify(self, revisions: Sequence[str]) -> list[str | None]:
        """The id that each revision names, or None. Replace refs and grafts count here, as they do for the user."""
        # The dot marks an answer. Git repeats a name that it cannot resolve, and adds a word such as `missing`.
        found = self._as_user_sees_it.run("cat-file", "--batch-check=%(objectname) .", "--buffer", input=revisions)
        return [line.split()[0] if line.endswith(" .") else None for line in found]

    def resolve(self, ids: Sequence[str]) -> list[Tip | None]:
        """Each object with its type and what it peels to, or None if either is not here."""
        if not ids:
            return []
        describe = ("cat-file", "--batch-check=%(objectname) %(objecttype) .", "--buffer")
        lines = self.run(*describe, input=(name for id in ids for name in (id, id + "^{}")))
        tips: list[Tip | None] = []
        for plain, peeled in zip(lines[::2], lines[1::2], strict=True):
            if peeled.endswith(" ."):
                id, type, _ = plain.split()
                target, target_type, _ = peeled.split()
                tips.append(Tip(id, type, target, target_type))
            else:
                tips.append(None)
        return tips

    def types_of(self, ids: Collection[str]) -> dict[str, str]:
        """The type of each of the objects that are here. A partial clone would fetch the others, so ask `offline`."""
        if not ids:
            return {}
        lines = self.lines("cat-file", "--batch-check=%(objectname) %(objecttype)", "--buffer", input=ids)
        return {id: type for id, type in map(str.split, lines) if type != "missing"}

    def present(self, ids: Collection[str]) -> set[str]:
        """Those of the objects that are here. What they refer to may be absent; `complete` tells that."""
        ids = set(ids) - EMPTY_TREES
        if not ids:
            return set()
        if self.is_partial:
            with self.offline() as offline:
                return offline.present(ids)
        lines = self.lines("cat-file", "--batch-check=%(objectname)", "--buffer", input=ids)
        return {line for line in lines if not line.endswith(" missing")}

    def present_commits(self, ids: Collection[str]) -> set[str]:
        """The commits here that the ids name, directly or through a tag."""
        if not ids:
            return set()
        return set(self.lines("rev-list", "--no-walk", *TOLERANT, "--stdin", input=ids))

    def complete(self, ids: Collection[str]) -> set[str]:
        """Those of the objects that are here with all that they reach.

        In a shallow repository that ends at the shallow commits. In a partial clone, what is promised counts as here.
        """
        complete: set[str] = set()
        groups = [sorted(self.present(ids))]
        while groups:
            group = groups.pop()
            if self._are_complete(group):
                complete.update(group)
            elif len(group) > 1:
                # One incomplete object fails the check of its whole group, so the halves are checked by themselves.
                middle = len(group) // 2
                groups += [group[:middle], group[middle:]]
        return complete

    def check_complete(self, ids: Iterable[str]) -> None:
        """Raise `GitError` unless all that the objects reach is here. This is git's own connectivity check.

        After a wrong clock, git may also walk some history that the refs reach. That costs only time.
        """
        self.run("rev-list", "--objects", "--quiet", "--stdin", *self._exclude_complete, input=ids)

    def _are_complete(self, ids: list[str]) -> bool:
        if not ids:
            return True
        try:
            if self.is_partial:
                self._check_complete_or_promised(ids)
            else:
                self.check_complete(ids)
        except GitError:
            return False
        return True

    def _check_complete_or_promised(self, ids: list[str]) -> None:
        # Finding the objects of the promisor packs is slow, and needless if the refs reach all these commits.
        if self.run("rev-list", "--max-count=1", *TOLERANT, "--stdin", "--not", "--all", input=ids):
            options = ("--objects", "--quiet", "--exclude-promisor-objects")
            self.run("rev-list", *options, "--stdin", "--not", "--all", input=ids)

    def is_ancestor(self, older: str, newer: str) -> bool:
        """Whether `newer` reaches `older`. Wrong commit dates do not mislead git here."""
        with self.start("merge-base", "--is-ancestor", older, newer) as process:
            return process.finish(allowed=(0, 1)) == 0

    def is_known_ancestor(self, older: str, newer: str) -> bool:
        """Like `is_ancestor`, but `older` may be absent or no commit, and the answer is then no."""
        if self.is_partial and not self.present_commits([older]):
            return False  # Git would fetch it.
        return self.try_run("merge-base", "--is-ancestor", older, newer) is not None

    def current_branch(self) -> str | None:
        """The full name of the branch that HEAD points to, or None if it is detached."""
        return self.try_run("symbolic-ref", "--quiet", "HEAD")


def _shared_rights(setting: str) -> int:
    """The rights on a file that a word in `core.sharedRepository` stands for."""
    if setting in ("all", "world", "everybody", "2"):
        return 0o664
    if setting == "group" or parse_bool(setting):
        return 0o660
    return 0


def _init_bare(folder: str, config: Mapping[str, str]) -> None:
    """Make an empty folder a bare repository. `git init` would cost a process."""
    for name in ("refs", "objects", "objects/pack"):
        os.mkdir(os.path.join(folder, name))
    for name, text in (("HEAD", "ref: refs/heads/main\n"), ("config", config_text(config))):
        with open(os.path.join(folder, name), "w", newline="\n") as file:
            file.write(text)


def _add_alternate(source: str, objects: str) -> None:
    """Let the object folder `objects` see the objects in the folder `source`."""
    for name in ("info", "pack"):
        os.makedirs(os.path.join(objects, name), exist_ok=True)
    with open(os.path.join(objects, "info", "alternates"), "wb") as alternates:
        alternates.write(os.fsencode(source) + b"\n")
