"""The file of users: a line for each token, with a name, `read` or `write`, and the token's SHA-256.

Tokens are long and random, so a slow hash would add nothing.
"""

import hashlib
import hmac
import os
import re
import secrets
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from packchain.errors import InvalidInput, StoreUnavailable
from packchain.system import give_to, replace_file, set_mode, sync_file
from packchain.text import printable, saved_text, to_bytes

_NAME = r"[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}"
_LOCK_TRIES = 500


class Grant(NamedTuple):
    name: str
    right: str
    digest: str


def read_grants(path: str) -> list[Grant]:
    with open(path, "rb") as file:
        lines = {number: line.strip() for number, line in enumerate(saved_text(file.read()).splitlines(), 1)}
    grants = []
    for number, line in lines.items():
        if match := re.fullmatch(rf"({_NAME}) +(read|write) +([0-9a-f]{{64}})", line):
            grants.append(Grant(*match.groups()))
        elif line and not line.startswith("#"):
            raise InvalidInput(f"line {number} of {printable(path)} was not made by `gitwal token`; delete that line")
    return grants


def find_grant(path: str, name: str | None, token: str) -> Grant | None:
    """The file is read each time, so that a revoked token stops at once."""
    digest = _digest(token)
    matching = (grant for grant in read_grants(path) if hmac.compare_digest(grant.digest, digest))
    return next((grant for grant in matching if name in (None, grant.name)), None)


def add_token(path: str, name: str, *, write: bool) -> str:
    if not re.fullmatch(_NAME, name):
        raise InvalidInput(f"'{printable(name)}' is no user's name; use letters, digits and . _ @ + -")
    token = f"gitwal_{secrets.token_hex(24)}"
    _change(path, lambda grants: [*grants, Grant(name, "write" if write else "read", _digest(token))])
    return token


def revoke_tokens(path: str, name: str) -> None:
    def without(grants: list[Grant]) -> list[Grant]:
        if all(grant.name != name for grant in grants):
            raise InvalidInput(f"{printable(path)} has no token of '{printable(name)}'; check the name")
        return [grant for grant in grants if grant.name != name]

    _change(path, without)


def _change(path: str, change: Callable[[list[Grant]], list[Grant]]) -> None:
    """As git changes its files: the new one is the lock."""
    path = os.path.realpath(path)
    new = f"{path}.lock"
    descriptor = _create_soon(new)
    try:
        with open(descriptor, "w") as file:
            file.writelines(
                " ".join(grant) + "\n" for grant in change(read_grants(path) if os.path.exists(path) else [])
            )
            file.flush()
            sync_file(descriptor)
        with suppress(OSError):  # The gateway may run as another user.
            old = os.stat(path)
            set_mode(new, stat.S_IMODE(old.st_mode))
            give_to(new, old.st_uid, old.st_gid)
        replace_file(new, path)
    except BaseException:
        os.unlink(new)
        raise


def _create_soon(path: str) -> int:
    for _ in range(_LOCK_TRIES):
        with suppress(FileExistsError):
            return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        time.sleep(0.01)
    raise StoreUnavailable(f"{printable(path)} exists; if no `gitwal token` is running, delete it")


def _digest(token: str) -> str:
    return hashlib.sha256(to_bytes(token)).hexdigest()
