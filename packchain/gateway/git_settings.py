"""Which of the operator's git settings count in the gateway.

Mirrors and workspaces are scratch repositories, which read no config but their own. Otherwise `transfer.hideRefs`
would empty a clone, `fetch.fsckObjects` would stop a mirror at an old flaw, and `lfs.storage` would let a pusher copy
the operator's own LFS files into a remote. Only the rules for what a push may contain are passed on.
"""

import os
import re

from packchain.git.isolation import portable_environment
from packchain.git.process import Git
from packchain.git.repository import Repository
from packchain.key_source import without_key
from packchain.text import to_text

_is_push_policy = re.compile(
    r"transfer\.fsckobjects"
    r"|receive\.(?:fsckobjects|fsck\..+|denydeletes|denydeletecurrent|denynonfastforwards"
    r"|maxinputsize|hiderefs|advertiseatomic)"
).fullmatch


def operator_environment() -> dict[str, str]:
    """The environment of a git that reads the operator's config, and is tied to no repository. It lacks the key."""
    settings = {name: value for name, value in os.environ.items() if name.startswith("GIT_CONFIG_")}
    return without_key(portable_environment()) | settings


def receive_pack_options(repository: Repository, *, allows_atomic: bool) -> list[str]:
    """The `-c` options that make `git receive-pack` keep the operator's rules for pushes.

    A config that cannot be read is an error, since a push must not slip past its rules.
    """
    git = Git(operator_environment() | {"GIT_DIR": repository.layout.folder})
    listing = to_text(b"".join(git.stream("config", "--list", "-z")))
    options = []
    for entry in listing.split("\0"):
        key, has_value, value = entry.partition("\n")
        if _is_push_policy(key):
            options += ["-c", f"{key}={value}" if has_value else key]
    if not allows_atomic:
        options += ["-c", "receive.advertiseAtomic=false"]
    return options
