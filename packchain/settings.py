"""Settings from the environment (`GITWAL_KEY_FILE`) and, failing that, git config (`gitwal.keyFile`)."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property

from .errors import InvalidInput
from .text import as_path, parse_size, printable

DEFAULT_GRACE_HOURS = 24.0
MAX_GRACE_HOURS = 24 * 365 * 100
DEFAULT_CACHE_BYTES = 512 << 20


class Settings:
    """Git's config costs a process, so it is read only when a value is asked for."""

    def __init__(
        self,
        environment: Mapping[str, str],
        read_config: Callable[[], Mapping[str, str]] = dict,
        user: str | None = None,
    ) -> None:
        self._user = user
        self._environment = environment
        self._read_config = read_config

    def acting_for(self, user: str) -> "Settings":
        """The same, but the log names that user."""
        return Settings(self._environment, lambda: self._config, user)

    @property
    def key_file(self) -> str | None:
        path = self._get("KEY_FILE")
        return os.path.expanduser(path) if path else None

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
    def cache_folder(self) -> str:
        base = self._environment.get("XDG_CACHE_HOME", "")
        return os.path.join(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "gitwal")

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
        login = self._environment.get("USER") or self._environment.get("LOGNAME") or f"uid {os.getuid()}"
        return f"{name or login} <{email}>" if email else name or login

    @cached_property
    def _config(self) -> Mapping[str, str]:
        return self._read_config()

    def _get(self, name: str) -> str | None:
        return self._environment.get(f"GITWAL_{name}") or as_path(self._config.get(_config_key(name), ""))

    def _flag(self, name: str) -> bool:
        value = (self._get(name) or "false").lower()
        if value not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise InvalidInput(f"{_config_key(name)} (GITWAL_{name}) is '{printable(value)}'; set true or false")
        return value in ("true", "yes", "on", "1")


def checked_grace(hours: float | str) -> float:
    try:
        if 0 <= float(hours) <= MAX_GRACE_HOURS:
            return float(hours)
    except ValueError:
        pass
    raise InvalidInput(f"'{printable(str(hours))}' is no grace period; give hours, from 0 to {MAX_GRACE_HOURS}")


def doctor_flags(full: bool, repair: bool, from_clone: object, forget_lfs: bool) -> tuple[bool, bool]:
    """`full` and `repair`, which a clone to repair from and giving up LFS files both imply."""
    implied = from_clone is not None or forget_lfs
    return full or implied, repair or implied


def _config_key(name: str) -> str:
    return "gitwal." + name.replace("_", "").lower()
