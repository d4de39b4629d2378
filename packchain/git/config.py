"""Git's configuration, read with one git process."""

import os

from packchain.settings import GitConfig
from packchain.text import as_path

from .process import Git


def read_config(git: Git, *source: str) -> GitConfig:
    """Return the last value of each key, with the section and the name in lower case.

    `source` is an option such as `--file PATH`. The result is empty if git is missing or cannot read the config.
    """
    values = {}
    listing = git.answer("config", "-z", "--list", *source) or ""
    for entry in listing.split("\0"):
        key, has_value, value = entry.partition("\n")
        if key:
            values[key] = value if has_value else "true"
    return GitConfig(values, lambda key: _origin_of(git, key, source))


def _origin_of(git: Git, key: str, source: tuple[str, ...]) -> str:
    """Return the path of the file that sets a key, or words for another kind of origin."""
    answer = git.answer("config", "-z", "--show-origin", *source, "--get", "--", key) or ""
    kind, _, path = answer.partition("\0")[0].partition(":")
    if kind == "file":
        return os.path.normpath(os.path.join(git.work_tree, as_path(path)))
    if kind == "command line":
        return "git's -c option or GIT_CONFIG_KEY_n"
    return "git config"
