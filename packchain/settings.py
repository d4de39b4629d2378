"""Settings from the environment (`GITWAL_KEY_FILE`) and, failing that, git config (`gitwal.keyFile`)."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property

from .errors import InvalidInput
from .system import typed_path, user_id
from .text import as_path, parse_bool, parse_duration, parse_size, printable
from .trace import trace_once

DEFAULT_GRACE_HOURS = 24.0
MAX_GRACE_HOURS = 24 * 365 * 100
DEFAULT_CACHE_BYTES = 512 << 20


class Settings:
    """Git's config costs a process, so it is read only when a value is asked for."""

    def __init__(
        self,
        environment: Mapping[str, str],
        read_config: Callable[[], Mapping[str, str]] = dict,
        work_tree: Callable[[], str] = str,
        user: str | None = None,
    ) -> None:
        """Git starts a helper at the top of the work tree, so only another program must say where that is."""
        self._environment = environment
        self._read_config = read_config
        self._work_tree = work_tree
        self._user = user

    def acting_for(self, user: str) -> "Settings":
        """The same, but the log names that user."""
        return Settings(self._environment, lambda: self._config, self._work_tree, user)

    def for_prefixes_of(self, url: str) -> dict[str, str]:
        """From sections like `[gitwal "s3://bucket/team"]`. The longest prefix wins."""
        found = []
        for key, value in self._config.items():
            prefix, _, name = key.removeprefix("gitwal.").removeprefix("gitwal::").rpartition(".")
            if key.startswith("gitwal.") and prefix and f"{url}/".startswith(prefix.rstrip("/") + "/"):
                found.append((len(prefix), name, value))
                trace_once(f"{key} is set in git config")
        return {name: value for _, name, value in sorted(found)}

    @property
    def key_file(self) -> str | None:
        """A relative path begins at the top of the work tree, or failing that where the user stands."""
        if not (path := os.path.expanduser(typed_path(self._get("KEY_FILE") or ""))) or os.path.isabs(path):
            return path or None
        starts = (self._work_tree(), *(self._environment.get(name, "") for name in ("GIT_PREFIX", "PWD")))
        return next(filter(os.path.exists, (os.path.join(start, path) for start in (*starts[:2], "", starts[2]))), path)

    @property
    def grace_hours(self) -> float:
        value = self._get("GC_GRACE_HOURS")
        return checked_grace(value) if value else DEFAULT_GRACE_HOURS

    @property
    def auto_maintain(self) -> bool:
        return self._flag("AUTO_MAINTAIN")

    @property
    def trust_index(self) -> bool:
        return self._flag("TRUST_INDEX")

    @property
    def accept_rollback(self) -> bool:
        return self._flag("ACCEPT_ROLLBACK")

    @property
    def single_writer(self) -> bool:
        return self._flag("SINGLE_WRITER")

    @property
    def cache_bytes(self) -> int:
        value = self._get("CACHE_SIZE")
        return parse_size(value) if value else DEFAULT_CACHE_BYTES

    @property
    def ssh_command(self) -> str | None:
        """A line for the shell, which wins over `GIT_SSH`."""
        return self._environment.get("GIT_SSH_COMMAND") or as_path(self._config.get("core.sshcommand", "")) or None

    @property
    def ssh_variant(self) -> str | None:
        return self._environment.get("GIT_SSH_VARIANT") or self._config.get("ssh.variant")

    @property
    def who(self) -> str:
        """For the log: the committer that git would name, or else the Unix user."""
        if self._user:
            return self._user
        name = self._environment.get("GIT_COMMITTER_NAME") or self._config.get("user.name")
        email = self._environment.get("GIT_COMMITTER_EMAIL") or self._config.get("user.email")
        login = next(filter(None, map(self._environment.get, ("USER", "LOGNAME", "USERNAME"))), f"uid {user_id()}")
        return f"{name or login} <{email}>" if email else name or login

    @cached_property
    def _config(self) -> Mapping[str, str]:
        return self._read_config()

    def _get(self, name: str) -> str | None:
        if value := self._environment.get(f"GITWAL_{name}"):
            trace_once(f"GITWAL_{name} is set in the environment")
        elif value := as_path(self._config.get(_config_key(name), "")):
            trace_once(f"{_config_key(name)} is set in git config")
        return value

    def _flag(self, name: str) -> bool:
        value = self._get(name) or "false"
        flag = parse_bool(value)
        if flag is None:
            raise InvalidInput(f"{_config_key(name)} (GITWAL_{name}) is '{printable(value)}'; set true or false")
        return flag


def checked_grace(hours: float | str) -> float:
    """Text may be a duration too, such as `7d`."""
    for read in (float, lambda text: parse_duration(str(text)) / 3600):
        with suppress(ValueError, InvalidInput):
            if 0 <= (number := read(hours)) <= MAX_GRACE_HOURS:
                return number
    raise InvalidInput(
        f"'{printable(str(hours))}' is no grace period; give hours, from 0 to {MAX_GRACE_HOURS}, or a duration like 7d"
    )


def doctor_flags(full: bool, repair: bool, from_clone: object, forget_lfs: bool) -> tuple[bool, bool]:
    """`full` and `repair`, which a clone to repair from and giving up LFS files both imply."""
    implied = from_clone is not None or forget_lfs
    return full or implied, repair or implied


def _config_key(name: str) -> str:
    return "gitwal." + name.replace("_", "").lower()
