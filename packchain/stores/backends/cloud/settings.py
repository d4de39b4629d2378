"""What the providers share when they read the environment."""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

from packchain.errors import AccessDenied, InvalidInput
from packchain.text import printable, saved_text
from packchain.trace import trace_once

Section = dict[str, str]


class Access(NamedTuple):
    """How to reach one bucket, in obstore's terms."""

    endpoint: str
    config: dict[str, str]
    credential_provider: Callable[[], dict[str, object]] | None = None
    ca_bundle: str | None = None
    may_need_bare_etags: bool = False
    headers: dict[str, str] | None = None
    bucket_url: str = ""
    in_region: "Callable[[str], Access] | None" = None
    """On S3, the same access with the same credentials, for a bucket that turns out to be elsewhere."""

    def __repr__(self) -> str:
        return f"Access({self.endpoint})"  # The config holds secrets.


def variable(*names: str) -> str | None:
    """The first of the environment variables that is set and not blank."""
    for name in names:
        if value := os.environ.get(name, "").strip():
            trace_once(f"{name} is set in the environment")
            return value
    return None


def metadata_allowed() -> bool:
    """AWS's switch covers all three clouds, whose metadata services share one address."""
    return (variable("AWS_EC2_METADATA_DISABLED") or "").lower() != "true"


def checked_endpoint(url: str) -> str:
    """Obstore panics on a URL that it cannot parse. The message omits the URL, which may hold a secret."""
    match = re.fullmatch(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(?::([0-9]{1,5}))?[\w./~%-]*", url, re.ASCII)
    if not match or not _is_host(match[1]) or int(match[2] or 0) > 65535:
        raise InvalidInput("the endpoint is not a plain URL; write https://host[:port], with no keys in it")
    return url.rstrip("/")


def _is_host(host: str) -> bool:
    if host.startswith("["):
        import ipaddress

        try:
            return bool(ipaddress.IPv6Address(host[1:-1]))
        except ValueError:
            return False
    labels = host.removesuffix(".").split(".")
    if labels[-1].isdigit():
        return len(labels) == 4 and all(label.isdigit() and int(label[:4]) < 256 for label in labels)
    return all(labels)


def checked_secret(secret: str) -> str:
    """Obstore panics on what cannot go into a header."""
    if not (secret.isascii() and secret.isprintable()):
        raise AccessDenied("the credentials hold a character that no key or token has; copy them again")
    return secret


def read_ini(path: str) -> dict[str, Section]:
    """The sections of a cloud CLI's settings file; none if there is no such file."""
    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        return {}
    import configparser

    trace_once(f"reading {path}")
    parser = configparser.RawConfigParser(strict=False)
    try:
        with open(path, "rb") as file:
            parser.read_file(saved_text(file.read()).splitlines())
    except OSError as error:
        raise AccessDenied(f"cannot read {printable(path)}: {error.strerror}; check its permissions") from None
    except configparser.Error:
        # The parser's message quotes the line, which may be a key.
        raise InvalidInput(f"{printable(path)} is not a valid INI file; correct it") from None
    return {name: dict(parser[name]) for name in parser.sections()}
