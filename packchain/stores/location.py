"""The URLs that name a remote."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

from packchain.errors import InvalidInput, UnsupportedFormat
from packchain.text import printable

ENGINE = "packchain"
BUCKET_SCHEMES = ("s3", "az", "gs")
HTTP_SCHEMES = ("http", "https")
MAX_URL_LENGTH = 8192
_OPTIONS = {
    "s3": ("profile", "region", "endpoint", "sse", "sse-kms-key-id", "checksum", "requester-pays"),
    "az": ("endpoint",),
    "gs": ("endpoint", "billing-project"),
}


class Location(NamedTuple):
    scheme: str
    """`file`, `s3`, `az`, `gs`, `http` or `https`."""
    host: str
    """The bucket, the container, or `[user:password@]host[:port]`. Empty for a directory."""
    path: str
    """An absolute directory, or a prefix with no slash at either end."""
    options: Mapping[str, str]

    def __str__(self) -> str:
        """The address without password or options: fit to print."""
        if self.scheme == "file":
            return printable(self.path)
        return printable(f"{self.scheme}://{self.host.rpartition('@')[2]}/{self.path}".rstrip("/"))


def parse_url(url: str, start: str = "") -> Location:
    """Read a remote's URL, with or without `gitwal::`. A relative path begins at `start`, or else here."""
    if len(url) > MAX_URL_LENGTH or "\0" in url:
        raise InvalidInput(f"the remote's URL holds a NUL or over {MAX_URL_LENGTH} characters; check it")
    address, options = _split_options(url.removeprefix("gitwal::"))
    match = re.fullmatch(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/]*)(.*)", address, re.DOTALL)
    scheme, host, path = (match[1].lower(), match[2], match[3]) if match else ("", "", address)
    _check_options(scheme, options)
    if scheme in ("", "file", "gitwal"):
        return Location("file", "", _directory(scheme, host, path, start), options)
    if scheme not in BUCKET_SCHEMES + HTTP_SCHEMES:
        raise InvalidInput(f"gitwal does not know {scheme}:// URLs; use a path, s3://, az://, gs:// or https://")
    if scheme in BUCKET_SCHEMES and not re.fullmatch(r"[A-Za-z0-9$][\w.-]*", host, re.ASCII):
        raise InvalidInput(f"the URL names no valid bucket; write {scheme}://bucket/prefix, with no keys in it")
    if not host:
        raise InvalidInput(f"the URL names no host; write {scheme}://host/prefix")
    # Not shown: a password with a `/` in it ends the host early, and would be printed as a part of it.
    if not host.isprintable() or not re.fullmatch(r"(?:\[[^\]]*\]|[^ :?#\[\]]+)(?::[0-9]*)?", host.rpartition("@")[2]):
        raise InvalidInput("the URL's host or port is malformed; check them, and write a `/` in a password as %2F")
    parts = [part for part in path.split("/") if part]
    if any(part in (".", "..") or not part.isprintable() for part in parts):
        raise InvalidInput("the URL's prefix holds `.`, `..` or a control character; spell it out plainly")
    return Location(scheme, host, "/".join(parts), options)


def is_url(text: str) -> bool:
    return bool(re.match(r"gitwal::|[A-Za-z][A-Za-z0-9+.-]*://", text))


def is_relative(url: str) -> bool:
    """Whether what the URL names depends on the working directory."""
    address = url.removeprefix("gitwal::")
    return not address.startswith(("/", "~")) and not is_url(address)


def _split_options(address: str) -> tuple[str, dict[str, str]]:
    """A question mark starts options only where `name=` follows it; a folder may be called `what?`."""
    match = re.search(r"\?(?=[\w-]+=)", address)
    if not match:
        return address, {}
    pairs = (pair.partition("=") for pair in address[match.end() :].rstrip("/").split("&") if pair)
    return address[: match.start()], {name: _unquote(value) for name, _, value in pairs}


def _check_options(scheme: str, options: dict[str, str]) -> None:
    engine = options.pop("engine", ENGINE)
    if engine != ENGINE:
        raise UnsupportedFormat(f"the engine '{printable(engine)}' is not supported; use ?engine={ENGINE}")
    known = ("engine", *_OPTIONS.get(scheme, ()))
    for name in options:
        if name not in known:
            raise InvalidInput(f"'{printable(name)}' is no option of this URL; it takes {', '.join(known)}")


def _directory(scheme: str, host: str, path: str, start: str) -> str:
    if scheme == "gitwal" and host == "~":
        path = host + path
    elif host not in ("", "localhost"):
        raise InvalidInput(f"a {scheme}:// URL takes no host; write {scheme}:///path, with three slashes")
    if scheme:
        path = _unquote(path)
    if not path or "\0" in path:
        raise InvalidInput("the remote's URL names no directory; write gitwal::/path")
    try:
        path = os.path.expanduser(path)
        if not scheme:
            _refuse_mistyped_url(path, start)
        return os.path.realpath(os.path.join(start, path))
    except (OSError, UnicodeError):
        raise InvalidInput(f"the path '{printable(path)}' cannot be resolved; give it in full") from None


def _refuse_mistyped_url(path: str, start: str) -> None:
    """Taken for a relative path, it would become a folder in the work tree. A remote that is there still opens."""
    if scheme := re.match(r"\s*(s3|az|gs|https?|file|gitwal)(?::|;?//)", path, re.IGNORECASE):
        advice = f"write it as {scheme[1].lower()}://..., with a colon and two slashes"
    elif re.match(r"[^/]*:|[\\~]|\s+[/~]", path):
        advice = "give a folder's full path or a bucket's URL, or put ./ before it if it really is a folder here"
    else:
        return
    if not any(os.path.exists(os.path.join(start, path, name)) for name in ("state.yaml", "objects")):
        # Not shown: it may hold a password.
        raise InvalidInput(f"the address is neither a URL that gitwal knows nor a plain path; {advice}")


def _unquote(text: str) -> str:
    if "%" not in text:
        return text
    from urllib.parse import unquote

    return unquote(text, errors="surrogateescape")
