"""Which of the user's git settings reach a repository that is not the user's own.

A scratch repository must behave alike for everyone, and must touch nothing of the user's. A global `lfs.storage`,
`core.hooksPath` or `transfer.hideRefs` would break that. So it reads no config but its own, and only the limits on
memory and processors are copied into that.
"""

import os
import re
from collections.abc import Mapping

from packchain.key_source import without_key

RESOURCE_SETTINGS = (
    "core.bigfilethreshold",
    "core.deltabasecachelimit",
    "core.longpaths",
    "core.packedgitlimit",
    "core.packedgitwindowsize",
    "pack.deltacachesize",
    "pack.threads",
    "pack.windowmemory",
)
# These tell where git and the user's config files are. Git's other variables belong to one repository.
_PORTABLE_VARIABLES = ("GIT_EXEC_PATH", "GIT_CONFIG_GLOBAL", "GIT_CONFIG_SYSTEM", "GIT_CONFIG_NOSYSTEM", "GIT_TRACE")
_WITHOUT_USER_FILES = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1", "GIT_ATTR_NOSYSTEM": "1"}


def portable_environment() -> dict[str, str]:
    """This process's environment, for a git that works on another of the user's repositories."""
    return {
        name: value for name, value in os.environ.items() if not name.startswith("GIT_") or name in _PORTABLE_VARIABLES
    }


def scratch_environment() -> dict[str, str]:
    """This process's environment, for a git that must read none of the user's config files."""
    return without_key(portable_environment()) | _WITHOUT_USER_FILES


def scratch_config(hash: str, user_config: Mapping[str, str]) -> dict[str, str]:
    """All the settings of a scratch repository."""
    config = {
        "core.repositoryformatversion": "1",
        "core.bare": "true",
        "core.attributesfile": os.devnull,
        "extensions.objectformat": hash,
    }
    for key in RESOURCE_SETTINGS:
        # Each is a number, a size or a boolean, so anything that would need quoting is left out.
        if re.fullmatch("[0-9A-Za-z]+", user_config.get(key, "")):
            config[key] = user_config[key]
    return config


def config_text(config: Mapping[str, str]) -> str:
    """A config file with these settings. No key may have a subsection, and no value may need quoting."""
    lines = []
    for key, value in config.items():
        section, name = key.split(".")
        lines.append(f"[{section}]\n{name} = {value}\n")
    return "".join(lines)
