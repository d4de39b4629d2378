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
from packchain.text import as_path, is_true, printable

from .config import read_config
from .folders import temporary_folder
from .isolation import config_text, portable_environment, scratch_config, scratch_environment
from .process import Git

_TRUE_HISTORY = {"GIT_NO_REPLACE_OBJECTS": "1", "GIT_GRAFT_FILE": "", "LC_ALL": "C", "GIT_FLUSH": "0"}
# Before git 2.42, this setting beats the variable above. Given last, it beats every file and the user's `-c`.
_NO_REPLACEMENT = "'core.usereplacerefs=false'"
# These would hide parents from the walks, or settings from `git config`, or take git's output elsewhere.
_MISLEADING = ("GIT_SHALLOW_FILE", "GIT_CONFIG", "GIT_REDIRECT_STDIN", "GIT_REDIRECT_STDOUT", "GIT_REDIRECT_STDERR")
_SHARED_MODES = {"group": 0o660, "true": 0o660, "yes": 0o660, "on": 0o660, "1": 0o660}
_SHARED_MODES |= dict.fromkeys(("all", "world", "everybody", "2"), 0o664)
_ALTERNATES = "GIT_ALTERNATE_OBJECT_DIRECTORIES"
# With these rev-list neither dies on an absent object nor makes a partial clone fetch it.
TOLERANT = ("--ignore-missing", "--missing=allow-any")
# Git answers for the empty tree whether or not it is stored, and then fsck finds it missing.
EMPTY_TREES = frozenset(
    {
        "4b825dc642cb6eb9a060e54bf8d69288fbee4904",
        "6ef19b41225c5369f1c104d45d8d85efa9b057b53b14b4b9b939dd74decc5321",
    }
)


class Tip(NamedTuple):
    """What a ref can point at."""

    id: str
    type: str
    target: str
    """Itself, unless it is a tag."""
    target_type: str


class _Layout(NamedTuple):
    hash: str
    folder: str
    objects: str
    shallow_file: str

    @property
    def id_bytes(self) -> int:
        return hashlib.new(self.hash).digest_size


class Repository(Git):
    def __init__(self, environment: Mapping[str, str]) -> None:
        settings = f"{environment.get('GIT_CONFIG_PARAMETERS', '')} {_NO_REPLACEMENT}".lstrip()
        inherited = {name: value for name, value in environment.items() if name not in _MISLEADING}
        super().__init__({**inherited, **_TRUE_HISTORY, "GIT_CONFIG_PARAMETERS": settings})
        self._as_user_sees_it = Git(environment)
        self._known_complete: tuple[str, ...] = ("--not", "--all", "--alternate-refs")

    @classmethod
    def at(cls, path: str) -> "Repository":
        environment = portable_environment()
        for git_dir in (os.path.join(path, ".git"), path):
            repository = cls({**environment, "GIT_DIR": os.path.abspath(git_dir)})
            if os.path.exists(git_dir) and repository.answer("rev-parse", "--git-dir"):
                return repository
        raise GitError(f"{printable(path)} is not a git repository; name the top folder of a clone")

    @classmethod
    @contextmanager
    def scratch(cls, hash: str, borrow: "Repository | None" = None, near: str | None = None) -> Iterator["Repository"]:
        """An empty temporary repository, which can see the objects of the one that it borrows from.

        It has no remote to fetch from, and none of the user's settings but those that `isolation` lets through.
        """
        config = scratch_config(hash, borrow.config if borrow else read_config(Git(os.environ)))
        with temporary_folder(near) as folder:
            objects = os.path.join(folder, "objects")
            # By hand, as `git init` costs a process.
            for name in ("refs", "objects", "objects/pack"):
                os.mkdir(os.path.join(folder, name))
            for name, text in (("HEAD", "ref: refs/heads/main\n"), ("config", config_text(config))):
                with open(os.path.join(folder, name), "w", newline="\n") as file:
                    file.write(text)
            environment = scratch_environment() | {"GIT_DIR": folder}
            if borrow and _ALTERNATES in borrow.environment:
                environment[_ALTERNATES] = borrow.environment[_ALTERNATES]
            repository = cls(environment)
            repository.config = config
            repository.layout = _Layout(hash, folder, objects, os.path.join(folder, "shallow"))
            repository._known_complete = ()  # A lender may be shallow or partial.
            if borrow:
                _lend(borrow.layout.objects, objects)
            yield repository

    @contextmanager
    def offline(self) -> Iterator["Repository"]:
        """The same objects with no remote: a partial clone would fetch whatever it is asked about."""
        with Repository.scratch(self.layout.hash, borrow=self, near=self.layout.objects) as view:
            view.environment = {**view.environment, "GIT_OBJECT_DIRECTORY": self.layout.objects}
            view.layout = view.layout._replace(objects=self.layout.objects)
            yield view

    @contextmanager
    def quarantine(self) -> Iterator["Repository"]:
        """This repository, with new objects going to a folder that is then removed: no litter is left."""
        with temporary_folder(self.layout.objects) as folder:
            _lend(self.layout.objects, folder)
            view = self.with_environment(GIT_OBJECT_DIRECTORY=folder)
            view.layout = self.layout._replace(objects=folder)
            yield view

    def with_environment(self, **variables: str) -> "Repository":
        view = Repository(self._as_user_sees_it.environment)
        view.environment = view._as_user_sees_it.environment = {**self.environment, **variables}
        view.layout, view.config, view.is_partial = self.layout, self.config, self.is_partial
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
        return os.path.join(self.lfs_folder, "objects", oid[:2], oid[2:4], oid)

    def share(self, path: str) -> None:
        """Give a new file or folder the mode that `core.sharedRepository` asks for, as git does for its own."""
        setting = self.config.get("core.sharedrepository", "").lower()
        is_exact = bool(re.fullmatch("0[0-7]{3}", setting))
        if not (rights := int(setting, 8) & 0o666 if is_exact else _SHARED_MODES.get(setting)):
            return
        with suppress(OSError):
            mode = os.stat(path).st_mode
            if stat.S_ISDIR(mode):
                rights |= (rights & 0o444) >> 2 | stat.S_ISGID
            elif not mode & stat.S_IWUSR:
                rights &= ~0o222
            set_mode(path, rights if is_exact else stat.S_IMODE(mode) | rights)

    def is_empty(self) -> bool:
        """Whether it has no object and borrows none."""
        objects = self.layout.objects
        if _ALTERNATES in self.environment:
            return False
        folders = (entry for entry in os.scandir(objects) if entry.is_dir() and not entry.name.startswith("tmp_"))
        return not any(os.listdir(folder) for folder in list(folders))

    def identify(self, revisions: Sequence[str]) -> list[str | None]:
        """The id that each of the user's revisions names, read as the user sees history."""
        found = self._as_user_sees_it.run("cat-file", "--batch-check=%(objectname) .", "--buffer", input=revisions)
        return [line.split()[0] if line.endswith(" .") else None for line in found]

    def resolve(self, ids: Sequence[str]) -> list[Tip | None]:
        describe = ("cat-file", "--batch-check=%(objectname) %(objecttype) .", "--buffer")
        lines = self.run(*describe, input=(name for id in ids for name in (id, id + "^{}")))
        return [
            Tip(*plain.split()[:2], *peeled.split()[:2]) if peeled.endswith(" .") else None
            for plain, peeled in zip(lines[::2], lines[1::2], strict=True)
        ]

    def types_of(self, ids: Collection[str]) -> dict[str, str]:
        """Of those that are here. Not for a partial clone."""
        lines = (
            self.lines("cat-file", "--batch-check=%(objectname) %(objecttype)", "--buffer", input=ids) if ids else ()
        )
        return {id: type for id, type in map(str.split, lines) if type != "missing"}

    def present(self, ids: Collection[str]) -> set[str]:
        """Those of the objects that are here. Present is not complete."""
        if not (ids := set(ids) - EMPTY_TREES):
            return set()
        if self.is_partial:
            listing = ("--no-walk", "--objects", "--no-object-names", "--filter=tree:0", *TOLERANT)
            return set(self.lines("rev-list", *listing, "--stdin", input=ids)).intersection(ids)
        return {
            line
            for line in self.lines("cat-file", "--batch-check=%(objectname)", "--buffer", input=ids)
            if " " not in line
        }

    def present_commits(self, ids: Collection[str]) -> set[str]:
        """The commits here that the ids name, directly or through a tag."""
        return set(self.lines("rev-list", "--no-walk", *TOLERANT, "--stdin", input=ids)) if ids else set()

    def complete(self, ids: Collection[str]) -> set[str]:
        """Those of the objects that are here with all that they reach, down to any shallow boundary."""
        complete: set[str] = set()
        groups = [sorted(self.present(ids))]
        while groups:
            group = groups.pop()
            if self._are_complete(group):
                complete.update(group)
            elif len(group) > 1:  # One bad id fails the whole call.
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
        return complete

    def check_complete(self, ids: Iterable[str]) -> None:
        self.run("rev-list", "--objects", "--quiet", "--stdin", *self._known_complete, input=ids)

    def _are_complete(self, ids: list[str]) -> bool:
        try:
            if ids and not self.is_partial:
                self.check_complete(ids)
            elif ids and self.run("rev-list", "--max-count=1", *TOLERANT, "--stdin", "--not", "--all", input=ids):
                # What a promisor pack refers to may be absent, but finding those packs' objects is slow.
                self.run(
                    "rev-list",
                    "--objects",
                    "--quiet",
                    "--exclude-promisor-objects",
                    "--stdin",
                    "--not",
                    "--all",
                    input=ids,
                )
        except GitError:
            return False
        return True

    def is_ancestor(self, older: str, newer: str) -> bool:
        with self.start("merge-base", "--is-ancestor", older, newer) as process:
            return process.finish(allowed=(0, 1)) == 0

    def current_branch(self) -> str | None:
        return self.answer("symbolic-ref", "--quiet", "HEAD")


def _lend(source: str, objects: str) -> None:
    for name in ("info", "pack"):
        os.makedirs(os.path.join(objects, name), exist_ok=True)
    with open(os.path.join(objects, "info", "alternates"), "wb") as alternates:
        alternates.write(os.fsencode(source) + b"\n")
