"""Git's configuration, read with one git process."""

import os
from typing import NamedTuple

from packchain.settings import GitConfig
from packchain.system import real_path
from packchain.text import as_path

from .process import Git

_REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_COMMON_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


def read_config(git: Git, *source: str) -> GitConfig:
    """Return the last value of each key, with the section and the name in lower case.

    `source` is an option such as `--file PATH`. The result is empty if git is missing or cannot read the config.
    """
    values: dict[str, str] = {}
    listing = git.try_run("config", "-z", "--list", *source) or ""
    for entry in listing.split("\0"):
        key, has_value, value = entry.partition("\n")
        if key:
            values.pop(key, None)  # So that the order is that of the last values.
            values[key] = value if has_value else "true"
    return GitConfig(values, lambda key: _origin_of(git, key, source), lambda key: _is_from_work_tree(git, key, source))


class _Origin(NamedTuple):
    """Where a config key is set, in the words of `git config --show-scope --show-origin`."""

    scope: str
    kind: str
    path: str


def _find_origin(git: Git, key: str, source: tuple[str, ...]) -> _Origin:
    answer = git.try_run("config", "-z", "--show-scope", "--show-origin", *source, "--get", "--", key) or "\0"
    scope, origin = answer.split("\0")[:2]
    kind, _, path = origin.partition(":")
    return _Origin(scope, kind, os.path.normpath(os.path.join(git.work_tree, as_path(path))))


def _origin_of(git: Git, key: str, source: tuple[str, ...]) -> str:
    """Return the path of the file that sets a key, or words for another kind of origin."""
    origin = _find_origin(git, key, source)
    if origin.kind == "file":
        return origin.path
    if origin.kind == "command line":
        return "git's -c option or GIT_CONFIG_KEY_n"
    return "git config"


def _is_from_work_tree(git: Git, key: str, source: tuple[str, ...]) -> bool:
    """Whether a key is set by a file that a checkout could have written. An unknown origin counts as one.

    That is a file in one of the repository's work trees, which `include.path` can bring in. It is also all the config
    of a bare repository that is tracked in another work tree, since git takes such a folder for the repository.
    """
    origin = _find_origin(git, key, source)
    if origin.kind != "file":
        return origin.kind != "command line"
    git_dir = as_path(git.try_run("rev-parse", "--git-dir") or "")
    if not git_dir:
        return False
    git_dir = real_path(git_dir)
    if origin.scope in ("local", "worktree") and _is_checked_out(git, git_dir):
        return True
    common_dir = real_path(as_path(git.try_run("rev-parse", "--git-common-dir") or git_dir))
    if _lies_in(real_path(origin.path), git_dir) or _lies_in(real_path(origin.path), common_dir):
        return False

    for work_tree in _work_trees(git, git_dir):
        # Whoever keeps their home in git has all their own settings in a work tree.
        is_home = _lies_in(os.path.expanduser("~/.gitconfig"), work_tree, follow=False)
        if _lies_in(origin.path, work_tree) and not (is_home and origin.scope == "global"):
            return True
    return False


def _work_trees(git: Git, git_dir: str) -> list[str]:
    """This work tree, and for a linked worktree or a submodule also the one whose `.git` holds its git directory."""
    folders = [git_dir, *_folders_above(git_dir)]
    work_trees = [os.path.dirname(folder) for folder in folders if os.path.basename(folder) == ".git"]
    # During a clone, git would name the folder in which the user stands as the work tree.
    if os.path.basename(git_dir) != ".git":
        work_trees.append(git.work_tree)
    return work_trees


def _lies_in(path: str, folder: str, *, follow: bool = True) -> bool:
    """Whether the file is beneath the folder. With `follow`, a link to such a file counts too."""
    if not folder:
        return False
    start = os.path.join(os.path.normcase(real_path(folder)), "")
    link_itself = os.path.join(real_path(os.path.dirname(path) or "."), os.path.basename(path))
    spellings = [link_itself, real_path(path)] if follow else [link_itself]
    return any(os.path.normcase(spelling).startswith(start) for spelling in spellings)


def _is_checked_out(git: Git, git_dir: str) -> bool:
    """Whether some work tree above the git directory tracks files in it."""
    if os.path.basename(git_dir) == ".git":  # Git never checks out a folder of that name.
        return False
    outside = Git({name: value for name, value in git.environment.items() if name not in _REPOSITORY_VARIABLES})
    for folder in _folders_above(git_dir):
        is_work_tree = os.path.lexists(os.path.join(folder, ".git"))
        if is_work_tree and outside.try_run("-C", folder, "--literal-pathspecs", "ls-files", "--", git_dir):
            return True
    return False


def _folders_above(path: str) -> list[str]:
    parent = os.path.dirname(path)
    return [] if parent == path else [parent, *_folders_above(parent)]
