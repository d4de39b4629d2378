"""Which of the user's git settings apply while `gitwal copy` clones a source.

Those that reach the source must apply: credentials, proxies, `core.sshCommand`, `insteadOf`, and whatever another
remote helper reads. Those that shape the clone must not. `lfs.storage` would put its files in the user's own store,
`core.hooksPath` would run the user's hooks, and `transfer.hideRefs` would leave refs behind. So git gets a config
file of its own, made from the user's.
"""

import os
from collections.abc import Iterator

from packchain.git.isolation import RESOURCE_SETTINGS
from packchain.git.process import Git
from packchain.text import to_bytes

# Kept wherever they are set, also in the repository that the user stands in.
_TO_REACH_A_SOURCE = (
    "core.askpass",
    "core.gitproxy",
    "core.sshcommand",
    "credential.",
    "http.",
    "protocol.",
    "ssh.",
    "url.",
    *RESOURCE_SETTINGS,
)
# Left out, unless they are listed above. Any other key of the global or the system's config is kept.
_OF_THE_CLONE = (
    "branch.",
    "clone.",
    "core.",
    "extensions.",
    "feature.",
    "fetch.",
    "filter.",
    "gc.",
    "hook.",
    "include.",
    "includeif.",
    "init.",
    "lfs.fetch",
    "lfs.storage",
    "maintenance.",
    "pack.",
    "remote.",
    "safe.barerepository",
    "submodule.",
    "transfer.",
    "uploadpack.hiderefs",
)
# Of a git remote that is named as the source, kept as those of the clone's `origin`.
_OF_A_NAMED_REMOTE = ("lfsurl", "proxy", "proxyauthmethod", "uploadpack", "vcs")
# These point git at a repository or at config, or change what a repository shows.
_DROPPED_VARIABLES = (
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_CONFIG",
    "GIT_DEFAULT_HASH",
    "GIT_DIR",
    "GIT_GRAFT_FILE",
    "GIT_INDEX_FILE",
    "GIT_NAMESPACE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_QUARANTINE_PATH",
    "GIT_SHALLOW_FILE",
    "GIT_WORK_TREE",
)


def git_for_source(url: str, remote_name: str | None, folder: str) -> Git:
    """A git with only the settings that reach the source. Its config file is written to `folder`, a private one."""
    path = os.path.join(folder, "config")
    with open(path, "wb") as file:
        # `insteadOf` has been applied to the URL already. The longest match wins, so this stops a second rewriting.
        file.write(_config_entry(f"url.{url}.insteadof", url))
        file.writelines(_config_entry(key, value) for key, value in _kept_settings(url, remote_name))
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_DROPPED_VARIABLES)}
    # A source that is a partial clone must not be made to fetch, which would change it.
    return Git(environment | {"GIT_CONFIG_GLOBAL": path, "GIT_CONFIG_NOSYSTEM": "1", "GIT_NO_LAZY_FETCH": "1"})


def _kept_settings(url: str, remote_name: str | None) -> Iterator[tuple[str, str]]:
    remote_keys = {f"remote.{remote_name}.{name}": f"remote.origin.{name}" for name in _OF_A_NAMED_REMOTE}
    for scope, key, value in _user_settings(url):
        if remote_name and key in remote_keys:
            yield remote_keys[key], value
        elif key.startswith(_TO_REACH_A_SOURCE):
            yield key, value
        elif not key.startswith(_OF_THE_CLONE):
            # The LFS server of the repository that the user stands in is the source's only if that is its remote.
            is_of_this_repository = scope in ("local", "worktree")
            if not is_of_this_repository or (remote_name and key.startswith("lfs.")):
                yield key, value


def _user_settings(url: str) -> Iterator[tuple[str, str, str]]:
    """The scope, the key and the value of each setting, in the order in which git reads them."""
    git = Git({name: value for name, value in os.environ.items() if name != "GIT_CONFIG"})
    # With the URL as a remote's, git also follows an `includeIf "hasconfig:remote.*.url:..."` for it.
    listing = "\n".join(git.run("-c", f"remote.gitwal-source.url={url}", "config", "-z", "--list", "--show-scope"))
    fields = listing.split("\0")[:-1]
    for scope, entry in zip(fields[::2], fields[1::2], strict=True):
        key, newline, value = entry.partition("\n")
        yield scope, key, value if newline else "true"


def _config_entry(key: str, value: str) -> bytes:
    section, _, rest = key.partition(".")
    subsection, dot, name = rest.rpartition(".")
    header = f"{section} {_quoted(subsection)}" if dot else section
    return to_bytes(f"[{header}]\n\t{name} = {_quoted(value)}\n")


def _quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{escaped}"'
