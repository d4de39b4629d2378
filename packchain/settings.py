"""Settings from the environment (`GITWAL_KEY_FILE`) and, failing that, git config (`gitwal.keyFile`)."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

from .errors import InvalidInput, closest, warn
from .key_source import KEY_VARIABLE, KeyKind, KeySource
from .system import native_path, real_path, user_id
from .text import as_path, parse_bool, parse_duration, parse_size, printable
from .trace import trace_once

DEFAULT_GRACE_HOURS = 24.0
MAX_GRACE_HOURS = 24 * 365 * 100
DEFAULT_CACHE_BYTES = 512 << 20
MEMORY_CACHE_BYTES = 64 << 20


class _Setting(NamedTuple):
    """The two names of one setting."""

    variable: str
    config_key: str


_KEY_COMMAND = "gitwal.keyCommand"
_KEY_FILE = _Setting("GITWAL_KEY_FILE", "gitwal.keyFile")
_KEY_FOLDER = _Setting("GITWAL_KEY_FOLDER", "gitwal.keyFolder")
_KEY_FINGERPRINT = _Setting("GITWAL_KEY_FINGERPRINT", "gitwal.keyFingerprint")
_GRACE_HOURS = _Setting("GITWAL_GC_GRACE_HOURS", "gitwal.gcGraceHours")
_AUTO_MAINTAIN = _Setting("GITWAL_AUTO_MAINTAIN", "gitwal.autoMaintain")
_TRUST_INDEX = _Setting("GITWAL_TRUST_INDEX", "gitwal.trustIndex")
_ACCEPT_ROLLBACK = _Setting("GITWAL_ACCEPT_ROLLBACK", "gitwal.acceptRollback")
_SINGLE_WRITER = _Setting("GITWAL_SINGLE_WRITER", "gitwal.singleWriter")
_CACHE_SIZE = _Setting("GITWAL_CACHE_SIZE", "gitwal.cacheSize")
_ALL = (
    _KEY_FILE,
    _KEY_FOLDER,
    _KEY_FINGERPRINT,
    _GRACE_HOURS,
    _AUTO_MAINTAIN,
    _TRUST_INDEX,
    _ACCEPT_ROLLBACK,
    _SINGLE_WRITER,
    _CACHE_SIZE,
)
# The variables that other modules read, or set for hooks.
_OTHER_VARIABLES = "GITWAL_(TRACE|STALL_SECONDS|DROPBOX_.*|REMOTE|USER|WHO|SEQUENCE)"
# The settings that a prefix can have, besides the options of a URL.
_KEY_SETTINGS = ("keyfile", "keycommand", "keyfingerprint")


class GitConfig(dict[str, str]):
    """The last value of each key in git's config, in the order in which they were set, and where each comes from."""

    def __init__(
        self, values: Mapping[str, str], origin_of: Callable[[str], str], is_from_work_tree: Callable[[str], bool]
    ) -> None:
        super().__init__(values)
        self.origin_of = origin_of
        """Names the file that sets a key. It runs git, so it is for error messages only."""
        self.is_from_work_tree = is_from_work_tree
        """Tells whether a key is set by a file that a checkout could have written."""


class Settings:
    """The user's settings. Reading git's config costs a process, so it waits until a value is asked for.

    `work_tree` gives the top of the work tree. The helper needs none, since git starts it there. `user` is the name
    for the log, and `key_file` is a key that the caller names in place of the configured one.
    """

    def __init__(
        self,
        environment: Mapping[str, str],
        read_config: Callable[[], Mapping[str, str]] = dict,
        work_tree: Callable[[], str] = str,
        user: str | None = None,
        key_file: str | None = None,
    ) -> None:
        self._environment = environment
        self._read_config = read_config
        self._work_tree = work_tree
        self._user = user
        self._given_key_file = key_file

    def acting_for(self, user: str) -> "Settings":
        """Return the same settings, but with another user's name for the log."""
        return Settings(self._environment, lambda: self._config, self._work_tree, user, self._given_key_file)

    def for_prefixes_of(self, url: str) -> dict[str, str]:
        """Return the URL options that sections like `[gitwal "s3://bucket/team"]` set. The longest prefix wins."""
        keys = self._prefix_keys(url)
        return {option: self._config[key] for option, key in keys.items() if option not in _KEY_SETTINGS}

    def option_origin(self, url: str, option: str) -> str:
        """Name the config key and the file that one of `for_prefixes_of` came from."""
        return _config_origin(self._config, self._prefix_keys(url)[option])

    def key_source(self, address: str) -> KeySource | None:
        """Where the user's key for a remote is, or None if none is set. `address` is a URL or a folder's real path.

        An argument comes first, then the environment, then git's config for the longest prefix of the address.
        """
        if self._given_key_file:
            return KeySource(KeyKind.FILE, self._find_key_file(self._given_key_file), lambda: "an argument")
        if text := self._variable(KEY_VARIABLE):
            return KeySource(KeyKind.TEXT, text, lambda: KEY_VARIABLE)
        if path := self._variable(_KEY_FILE.variable):
            return KeySource(KeyKind.FILE, self._find_key_file(path), lambda: _KEY_FILE.variable)

        file_key = self._config_key_for(address, _KEY_FILE.config_key)
        command_key = self._config_key_for(address, _KEY_COMMAND)
        # Of a file and a command for the same prefix, the later one wins. So a clone's config beats the user's.
        candidates = [key for key, value in self._config.items() if key in (file_key, command_key) and value]
        if not candidates:
            return None
        key = max(reversed(candidates), key=lambda key: len(_prefix_of(key)))
        trace_once(f"{_without_password(key)} is set in git config")
        value = as_path(self._config[key])
        origin = partial(_config_origin, self._config, key)
        if key == file_key:
            return KeySource(KeyKind.FILE, self._find_key_file(value), origin)
        if isinstance(self._config, GitConfig) and self._config.is_from_work_tree(key):
            raise InvalidInput(
                f"{origin()} is not run, since whoever can commit could have written that file; "
                "set it with `git config`, or `git config --global`"
            )
        return KeySource(KeyKind.COMMAND, value, origin)

    def key_fingerprint(self, address: str) -> str:
        """The fingerprint of a data key that the remote's keyring must contain. Empty if the user has pinned none."""
        pinned = self._variable(_KEY_FINGERPRINT.variable)
        pinned = pinned or self._config.get(self._config_key_for(address, _KEY_FINGERPRINT.config_key), "")
        if not re.fullmatch("(?:[0-9a-f]{32})?", pinned):
            raise InvalidInput(
                "GITWAL_KEY_FINGERPRINT or gitwal.keyFingerprint is no fingerprint; "
                "give the 32 hex digits that `gitwal key list` shows"
            )
        return pinned

    def _find_key_file(self, setting: str) -> str:
        """The path that a setting means.

        A relative path starts at the top of the work tree, or else where the user is. `gitwal.keyFolder` comes last:
        `git clone` records there where it found the key, for the checkout and for later commands.
        """
        path = os.path.expanduser(native_path(setting))
        if os.path.isabs(path):
            return path
        # Git changes to the top of the work tree. GIT_PREFIX or PWD then tells where the user typed the command.
        starts = (self._work_tree(), self._environment.get("GIT_PREFIX", ""), "", self._environment.get("PWD", ""))
        for start in starts:
            candidate = os.path.join(start, path)
            if os.path.exists(candidate):
                return candidate
        recorded = os.path.join(self._get(_KEY_FOLDER), path)
        return recorded if os.path.exists(recorded) else path

    @property
    def grace_hours(self) -> float:
        """How long garbage waits between being marked and being deleted."""
        value = self._get(_GRACE_HOURS)
        if not value:
            return DEFAULT_GRACE_HOURS
        try:
            return checked_grace(value)
        except InvalidInput as error:
            raise self._bad_value(_GRACE_HOURS, error) from None

    @property
    def auto_maintain(self) -> bool:
        """Whether a push that leaves the remote due for compaction also compacts and collects it."""
        return self._flag(_AUTO_MAINTAIN)

    @property
    def trust_index(self) -> bool:
        """Whether a clone installs the stored pack index instead of having git compute one."""
        return self._flag(_TRUST_INDEX)

    @property
    def accept_rollback(self) -> bool:
        """Whether to go on with a remote that has gone back to an older state."""
        return self._flag(_ACCEPT_ROLLBACK)

    @property
    def single_writer(self) -> bool:
        """Whether the user promises that no other machine writes to this machine's folders."""
        return self._flag(_SINGLE_WRITER)

    @property
    def cache_bytes(self) -> int:
        """The size limit of the disk cache. 0 turns the cache off."""
        value = self._get(_CACHE_SIZE)
        if not value:
            return DEFAULT_CACHE_BYTES
        try:
            return parse_size(value)
        except InvalidInput as error:
            raise self._bad_value(_CACHE_SIZE, error) from None

    @property
    def ssh_command(self) -> str | None:
        """The shell command that starts ssh. As in git, it wins over `GIT_SSH`."""
        return self._environment.get("GIT_SSH_COMMAND") or as_path(self._config.get("core.sshcommand", "")) or None

    @property
    def ssh_variant(self) -> str | None:
        """Which program's options the ssh command takes, if the user has told git."""
        return self._environment.get("GIT_SSH_VARIANT") or self._config.get("ssh.variant")

    @property
    def who(self) -> str:
        """The name for the log: the user that this program acts for, or else its own."""
        return self._user or self.committer

    @property
    def committer(self) -> str:
        """The committer that git would name, or else the login name."""
        name = self._environment.get("GIT_COMMITTER_NAME") or self._config.get("user.name") or self._login_name()
        email = self._environment.get("GIT_COMMITTER_EMAIL") or self._config.get("user.email")
        return f"{name} <{email}>" if email else name

    def _login_name(self) -> str:
        for variable in ("USER", "LOGNAME", "USERNAME"):
            if name := self._environment.get(variable):
                return name
        return f"uid {user_id()}"

    @cached_property
    def _config(self) -> Mapping[str, str]:
        config = self._read_config()
        # A mistyped name for the key file would otherwise give a remote that is not encrypted, in silence.
        _warn_of_unknown_keys(config)
        _warn_of_mistyped_variables(self._environment)
        return config

    def _prefix_keys(self, address: str) -> dict[str, str]:
        """Map each option that is set for a prefix of the address to the config key that wins."""
        matches = []
        for key in self._config:
            prefix = _prefix_of(key)
            if prefix and f"{address.replace(os.sep, '/')}/".startswith(prefix):
                matches.append((len(prefix), _split_key(key)[1], key))
                trace_once(f"{_without_password(key)} is set in git config")
        return {option: key for _, option, key in sorted(matches)}

    def _config_key_for(self, address: str, config_key: str) -> str:
        """The spelling of a config key that applies to the address: that for its longest prefix, or else for all."""
        return self._prefix_keys(address).get(_split_key(config_key.lower())[1], config_key.lower())

    def _variable(self, name: str) -> str:
        value = self._environment.get(name, "")
        if value:
            trace_once(f"{name} is set in the environment")
        return value

    def _get(self, setting: _Setting) -> str:
        """Return a setting's text, which is empty if it is not set."""
        value = self._variable(setting.variable)
        if value:
            return value
        key = setting.config_key.lower()
        value = as_path(self._config.get(key, ""))
        if value:
            trace_once(f"{key} is set in git config")
        return value

    def _flag(self, setting: _Setting) -> bool:
        value = self._get(setting)
        flag = parse_bool(value)
        if flag is None:
            raise InvalidInput(f"{self._origin(setting)} is '{printable(value)}'; set true or false")
        return flag

    def _origin(self, setting: _Setting) -> str:
        if self._environment.get(setting.variable):
            return setting.variable
        return _config_origin(self._config, setting.config_key)

    def _bad_value(self, setting: _Setting, error: InvalidInput) -> InvalidInput:
        return InvalidInput(f"{self._origin(setting)}: {error}")


def checked_grace(hours: float | str) -> float:
    """Return a grace period in hours, or raise `InvalidInput`. Text may be a number or a duration such as `7d`."""
    with suppress(InvalidInput):
        try:
            number = float(hours)
        except ValueError:
            number = parse_duration(str(hours)) / 3600
        if 0 <= number <= MAX_GRACE_HOURS:
            return number
    raise InvalidInput(
        f"'{printable(str(hours))}' is no grace period; give hours, from 0 to {MAX_GRACE_HOURS}, or a duration like 7d"
    )


def doctor_flags(full: bool, repair: bool, from_clone: object, forget_lfs: bool) -> tuple[bool, bool]:
    """Return the doctor's `full` and `repair`. A clone to repair from implies both, and so does `forget_lfs`."""
    implied = from_clone is not None or forget_lfs
    return full or implied, repair or implied


def _split_key(key: str) -> tuple[str, str]:
    """Split `gitwal.<prefix>.<name>`. The prefix is empty for `gitwal.<name>`, and both are for any other section."""
    if not key.startswith("gitwal."):
        return "", ""
    prefix, _, name = key.removeprefix("gitwal.").removeprefix("gitwal::").rpartition(".")
    return prefix, name


def _prefix_of(key: str) -> str:
    """The prefix in a config key, as addresses are spelled and with a slash at its end. Empty if there is none."""
    prefix, _ = _split_key(key)
    if not prefix:
        return ""
    if _is_folder(prefix):
        path = native_path(as_path(prefix.removeprefix("file://")))
        prefix = real_path(os.path.expanduser(path)).replace(os.sep, "/")
    return prefix.rstrip("/") + "/"


def _is_folder(prefix: str) -> bool:
    return prefix.startswith(("file://", "/", "~")) or os.path.isabs(prefix)


def _without_password(key: str) -> str:
    return re.sub(r"(://[^/:@]*):.*@", r"\1@", key)


def _config_origin(config: Mapping[str, str], key: str) -> str:
    """Name a config key and the file that sets it. A password in the key's URL prefix is left out."""
    file = config.origin_of(key) if isinstance(config, GitConfig) else "git config"
    spelling = _known_config_keys().get(f"gitwal.{_split_key(key)[1]}")
    if spelling:  # Git lists the name in lower case.
        key = f"{key.rpartition('.')[0]}.{spelling.rpartition('.')[2]}"
    return printable(f"{_without_password(key)} in {file}")


def _known_config_keys() -> dict[str, str]:
    """Each `gitwal.<name>` as git lists it, and as the manual spells it."""
    return {key.lower(): key for key in (*(setting.config_key for setting in _ALL), _KEY_COMMAND)}


def _warn_of_unknown_keys(config: Mapping[str, str]) -> None:
    """Warn of each `gitwal.*` key that has no effect. The options of a URL are checked where they are applied."""
    known = _known_config_keys()
    for key in config:
        prefix, name = _split_key(key)
        if not name or key in known:
            continue
        if not prefix:
            meant = closest(name, [_split_key(spelling)[1] for spelling in known.values()])
            advice = f"did you mean gitwal.{meant}?" if meant else "an option of a URL goes in gitwal.<prefix>.<option>"
        elif name in _KEY_SETTINGS:
            if "://" in prefix or _is_folder(prefix):
                continue
            advice = "a prefix must be a URL like s3://bucket or ssh://host, or a folder's absolute path"
        elif f"gitwal.{name}" in known:
            advice = f"it takes no prefix, so set {known[f'gitwal.{name}']}, in each clone if they differ"
        elif "://" not in prefix or prefix.startswith("file://"):
            advice = "a prefix must be a URL like s3://bucket or ssh://host, and a folder takes its options in the URL"
        else:
            continue
        warn(f"{_config_origin(config, key)} is no setting of gitwal, and has no effect; {advice}")


def _warn_of_mistyped_variables(environment: Mapping[str, str]) -> None:
    """Warn of each variable that nearly names a setting. Other `GITWAL_` names are free for users' own scripts."""
    known = [setting.variable.removeprefix("GITWAL_") for setting in _ALL] + ["KEY"]
    for variable in environment:
        name = variable.removeprefix("GITWAL_")
        if name == variable or name in known or re.fullmatch(_OTHER_VARIABLES, variable):
            continue
        meant = closest(name, known)
        if meant and f"GITWAL_{meant}" not in environment:
            warn(f"{printable(variable)} is no setting of gitwal, and has no effect; did you mean GITWAL_{meant}?")
