"""The users file, which has a line for each token: a name, `read` or `write`, and the token's SHA-256.

    alice write 3a7bd3e2...
    #:limited ci write 9f86d081... remote=team/* ref=ci/* expires=2027-01-31T12:00:00Z

Release 1.1.0 knows no limits. It takes the second line for a comment, so it refuses that token and serves the others.
Tokens are long and random, so a slow hash would add nothing.
"""

import hashlib
import hmac
import os
import re
import secrets
import stat
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import quote, unquote

from packchain.backoff import delays
from packchain.errors import InvalidInput, StoreUnavailable
from packchain.system import replace_file, set_mode, set_owner, sync_file
from packchain.text import decode_text_file, printable, to_bytes

_LIMITED = "#:limited "
_NAME = r"[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}"
_match_token_line = re.compile(
    rf"(?:{_LIMITED} *)?({_NAME}) +(read|write) +([0-9a-f]{{64}})((?: +(?:remote|ref|expires)=\S+)*)"
).fullmatch
_TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_ID_LENGTH = 10
_LOCK_SECONDS = 5


class Grant(NamedTuple):
    """What one token allows."""

    name: str
    right: str
    """`read` or `write`."""
    digest: str
    remotes: tuple[str, ...] = ()
    """Globs of the remotes that it reaches. Empty means all."""
    refs: tuple[str, ...] = ()
    """Globs of the refs that it may change. Empty means all."""
    expires: datetime | None = None

    @property
    def id(self) -> str:
        """A short name for the token, which gives nothing away."""
        return self.digest[:_ID_LENGTH]

    @property
    def has_expired(self) -> bool:
        return self.expires is not None and self.expires <= datetime.now(UTC)


class _Line(NamedTuple):
    text: str
    """As it stands in the file, with its line ending."""
    grant: Grant | None
    """None for a comment or a blank line."""


def read_grants(path: str) -> list[Grant]:
    return [line.grant for line in _read_lines(path) if line.grant]


def find_grant(path: str, user: str | None, password: str) -> Grant | None:
    """The grant for a login, even if it has expired. The file is read each time, so a revoked token stops at once.

    Any user name goes with a token. Some CI systems send the token itself as the user name.
    """
    grants = read_grants(path)
    for token in filter(None, (password, user)):
        digest = _digest(token)
        for grant in grants:
            if hmac.compare_digest(grant.digest, digest):
                return grant
    return None


def add_token(
    path: str, name: str, *, write: bool, remotes: Sequence[str], refs: Sequence[str], expires: datetime | None
) -> str:
    """Make a token, record its grant, and return it. The file is created if it is missing."""
    if not re.fullmatch(_NAME, name):
        raise InvalidInput(f"'{printable(name)}' is no user's name; use letters, digits and . _ @ + -")
    token = f"gitwal_{secrets.token_hex(24)}"
    grant = Grant(name, "write" if write else "read", _digest(token), tuple(remotes), tuple(refs), expires)

    def append(lines: list[_Line]) -> list[_Line]:
        if lines and not lines[-1].text.endswith("\n"):
            lines.append(_Line("\n", None))
        return [*lines, _Line(_format_grant(grant), grant)]

    _rewrite(path, append)
    return token


def revoke_tokens(path: str, name: str, id: str | None) -> list[Grant]:
    """Remove the user's token of that id, or all of the user's tokens. Returns what was removed."""
    revoked: list[Grant] = []

    def remove(lines: list[_Line]) -> list[_Line]:
        for line in lines:
            if line.grant and line.grant.name == name and id in (None, line.grant.id):
                revoked.append(line.grant)
        if not revoked:
            which = "token" if id is None else f"token '{printable(id)}'"
            raise InvalidInput(f"{printable(path)} has no {which} of '{printable(name)}'; see `gitwal token --list`")
        return [line for line in lines if line.grant not in revoked]

    _rewrite(path, remove)
    return revoked


def _read_lines(path: str) -> list[_Line]:
    """Parse the file. No error quotes it, since a file that was named by mistake may hold a secret."""
    with open(path, "rb") as file:
        texts = decode_text_file(file.read()).splitlines(keepends=True)
    lines = [_Line(text, _parse_grant(text.strip())) for text in texts]
    for number, line in enumerate(lines, 1):
        if line.grant or _is_comment(line.text.strip()):
            continue
        if not any(other.grant for other in lines):
            raise InvalidInput(f"{printable(path)} is not a users file; name another with --users")
        raise InvalidInput(
            f"line {number} of {printable(path)} was not made by `gitwal token`; mend it, or put # before it"
        )
    return lines


def _is_comment(text: str) -> bool:
    return not text or (text.startswith("#") and not text.startswith(_LIMITED))


def _parse_grant(text: str) -> Grant | None:
    match = _match_token_line(text)
    if not match:
        return None
    name, right, digest, limits = match.groups()
    values: dict[str, list[str]] = {"remote": [], "ref": [], "expires": []}
    for limit in limits.split():
        key, _, value = limit.partition("=")
        values[key].append(unquote(value, errors="surrogateescape"))
    try:
        ends = [datetime.strptime(value, _TIME_FORMAT).replace(tzinfo=UTC) for value in values["expires"]]
    except ValueError:
        return None
    return Grant(name, right, digest, tuple(values["remote"]), tuple(values["ref"]), min(ends, default=None))


def _format_grant(grant: Grant) -> str:
    limits = [f"remote={_quote_glob(glob)}" for glob in grant.remotes]
    limits += [f"ref={_quote_glob(glob)}" for glob in grant.refs]
    if grant.expires:
        limits.append(f"expires={grant.expires:{_TIME_FORMAT}}")
    line = " ".join([grant.name, grant.right, grant.digest, *limits])
    return f"{_LIMITED}{line}\n" if limits else f"{line}\n"


def _quote_glob(glob: str) -> str:
    return quote(to_bytes(glob), safe="/*?[]!@+")


def _rewrite(path: str, change: Callable[[list[_Line]], list[_Line]]) -> None:
    """Replace the file in one step. As with git's own files, the new version is also the lock."""
    path = os.path.realpath(path)
    lock = f"{path}.lock"
    descriptor = _create_lock(lock)
    try:
        with open(descriptor, "wb") as file:
            lines = _read_lines(path) if os.path.exists(path) else []
            file.writelines(to_bytes(line.text) for line in change(lines))
            file.flush()
            sync_file(descriptor)
        with suppress(OSError):  # The gateway may run as another user, who must still be able to read it.
            old = os.stat(path)
            set_mode(lock, stat.S_IMODE(old.st_mode))
            set_owner(lock, old.st_uid, old.st_gid)
        replace_file(lock, path)
    except BaseException:
        os.unlink(lock)
        raise


def _create_lock(path: str) -> int:
    deadline = time.monotonic() + _LOCK_SECONDS
    pauses = delays(0.002, 0.02)
    while time.monotonic() < deadline:
        with suppress(FileExistsError):
            return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        time.sleep(next(pauses))
    raise StoreUnavailable(f"{printable(path)} exists; if no `gitwal token` is running, delete it")


def _digest(token: str) -> str:
    return hashlib.sha256(to_bytes(token)).hexdigest()
