"""Keeping the relative paths of a `git clone` command true inside the new clone.

Git runs the helper where the user stands, but the checkout and every later command in the clone's own folder.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from packchain.git.repository import Repository
    from packchain.stores.location import Location


def looks_like_new_clone(repository: Callable[[], Repository]) -> bool:
    """Whether the helper runs outside an empty repository, as it does only for `git clone`.

    Git has an option that says so, but sends it only if there is something to fetch.
    """
    git_dir = os.environ.get("GIT_DIR", "")
    is_outside = os.path.isabs(git_dir) and os.getcwd() != os.path.normpath(git_dir.removesuffix("/.git"))
    return is_outside and repository().is_empty()


def make_url_absolute(repository: Repository, remote: str, url: str, location: Location) -> None:
    """Replace a folder's relative URL, which git keeps as it was typed."""
    key = f"remote.{remote}.url"
    if repository.config.get(key) == f"gitwal::{url}":
        options = "?zip=1" if location.zip else ""
        repository.run("config", "--local", "--", key, f"gitwal::{location.path}{options}")


def record_key_folder(repository: Repository) -> None:
    """Note where a relative key file was found. The path itself may be in a variable, which config cannot override."""
    repository.run("config", "--local", "--", "gitwal.keyFolder", os.getcwd())
