"""The URLs that name a remote."""

import os
import re
from collections.abc import Container, Mapping
from typing import NamedTuple

from packchain.errors import InvalidInput, UnsupportedFormat
from packchain.system import IS_WINDOWS, real_path, typed_path
from packchain.text import parse_bool, printable

ENGINE, BUNDLE_ENGINE = "packchain", "bundle"
BUCKET_SCHEMES = ("s3", "az", "gs")
HTTP_SCHEMES = ("http", "https")
MAX_URL_LENGTH = 8192
_OPTIONS: dict[str, tuple[str, ...]] = {
    "s3": ("profile", "region", "endpoint", "sse", "sse-kms-key-id", "checksum", "requester-pays"),
    "az": ("endpoint",),
    "gs": ("endpoint", "billing-project"),
    **dict.fromkeys(("", "file", "gitwal", "ssh", "dropbox", *HTTP_SCHEMES), ()),
}
ACCOUNT_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
_SSH_SCHEMES = ("ssh", "git+ssh", "ssh+git")
_MISTYPED = re.compile(r"\s*(s3|az|gs|ssh|dropbox|https?|file|gitwal)(?::|;?//)", re.IGNORECASE)


class Location(NamedTuple):
    scheme: str
    """`file`, `s3`, `az`, `gs`, `ssh`, `dropbox`, `http`, `https`, or that of a plug-in."""
    host: str
    """The bucket, the container, or `[user:password@]host[:port]`; for Dropbox, `account@`. Empty for a directory."""
    path: str
    """An absolute directory, or a prefix with no slash at either end. Over SSH, one that starts at `~` is at home."""
    options: Mapping[str, str]
    """Those of the store."""
    engine: str | None = None
    """Only where the URL names one."""
    zip: bool | None = None

    def __str__(self) -> str:
        """The address without password or options: fit to print."""
        if self.scheme == "file":
            return printable(self.path)
        host = self.host if self.scheme in ("ssh", "dropbox") else self.host.rpartition("@")[2]
        return printable(f"{self.scheme}://{host}/{self.path}".rstrip("/"))


def parse_url(url: str, start: str = "", *, is_place: bool = False) -> Location:
    """Read a remote's URL, with or without `gitwal::`. A relative path begins at `start`, or else here.

    A place, which has remotes beneath it, may be the top of Dropbox or a home folder.
    """
    if len(url) > MAX_URL_LENGTH or "\0" in url:
        raise InvalidInput(f"the remote's URL holds a NUL or over {MAX_URL_LENGTH} characters; check it")
    address, options = _split_options(url.removeprefix("gitwal::"))
    return _with_options(_locate(address, options, start, is_place), options)


def _with_options(location: Location, given: Mapping[str, str]) -> Location:
    engine, zip = location.engine or given.get("engine"), given.get("zip", "")
    if engine not in (None, ENGINE, BUNDLE_ENGINE):
        raise UnsupportedFormat(
            f"the engine '{printable(engine or '')}' is not supported; use {ENGINE} or {BUNDLE_ENGINE}"
        )
    if parse_bool(zip) is None:
        raise InvalidInput(f"'{printable(zip)}' is no value for zip; write ?zip=1")
    options = {name: value for name, value in given.items() if name not in ("engine", "zip")}
    if zip and location.zip is None:
        location = location._replace(zip=parse_bool(zip))
    return location._replace(options=options, engine=engine)


def _locate(address: str, options: dict[str, str], start: str, is_place: bool) -> Location:
    match = re.fullmatch(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/]*)(.*)", address, re.DOTALL)
    scheme, host, path = (match[1].lower(), match[2], match[3]) if match else ("", "", address)
    if not scheme and (login := _scp_like(address, start)):
        scheme, (host, path) = "ssh", login
    elif scheme in _SSH_SCHEMES:
        scheme, path = "ssh", _unquote(path)
    _check_options(scheme, options)
    if scheme in ("", "file", "gitwal"):
        return Location("file", "", _directory(scheme, host, path, start), options)
    if scheme == "ssh":
        return Location(
            scheme,
            _checked_login(host),
            "~/." if is_place and path.rstrip("/") in ("~", "/~") else _ssh_path(path),
            options,
        )
    if scheme == "dropbox":
        if not re.fullmatch(rf"(?:{ACCOUNT_NAME}@)?", host) or not (path.strip("/") or is_place):
            raise InvalidInput("write a Dropbox URL as dropbox:///path or dropbox://account@/path, with no token in it")
        return Location(scheme, host, _prefix(_unquote(path)), options)
    if scheme not in _OPTIONS:
        return Location(scheme, host, _prefix(path), options)
    if scheme in BUCKET_SCHEMES and not re.fullmatch(r"[A-Za-z0-9$][\w.-]*", host, re.ASCII):
        raise InvalidInput(f"the URL names no valid bucket; write {scheme}://bucket/prefix, with no keys in it")
    if not host:
        raise InvalidInput(f"the URL names no host; write {scheme}://host/prefix")
    # Not shown: a password with a `/` in it ends the host early, and would be printed as a part of it.
    if not host.isprintable() or not re.fullmatch(r"(?:\[[^\]]*\]|[^ :?#\[\]]+)(?::[0-9]*)?", host.rpartition("@")[2]):
        raise InvalidInput("the URL's host or port is malformed; check them, and write a `/` in a password as %2F")
    return Location(scheme, host, _prefix(path), options)


def with_defaults(location: Location, defaults: Mapping[str, str]) -> Location:
    """What the URL says itself wins."""
    _check_options(location.scheme, dict(defaults))
    return _with_options(location, {**defaults, **location.options})


def is_bundle_layout(names: Container[str]) -> bool:
    """From the names at the top of a place that has no state. Git-remote-s3 writes no FORMAT."""
    return "objects" not in names and ("FORMAT" in names or ("HEAD" in names and "refs" in names))


def is_url(text: str) -> bool:
    return bool(re.match(r"gitwal::|[A-Za-z][A-Za-z0-9+.-]*://", text))


def is_relative(url: str) -> bool:
    """Whether what the URL names depends on the working directory."""
    address = url.removeprefix("gitwal::")
    return not address.startswith(("/", "~")) and not os.path.isabs(address) and not is_url(address)


def _prefix(path: str) -> str:
    parts = [part for part in path.split("/") if part]
    if any(part in (".", "..") or not part.isprintable() for part in parts):
        raise InvalidInput("the URL's prefix holds `.`, `..` or a control character; spell it out plainly")
    return "/".join(parts)


def _scp_like(address: str, start: str) -> tuple[str, str] | None:
    """The login and the path of `[user@]host:path`. A folder of that name that holds a remote stays a folder."""
    match = re.fullmatch(r"((?:[^/:]+@)?(?:\[[^/\]]+\]|[^/:@\s\\~]+)):(.*)", address, re.DOTALL)
    if not match or _MISTYPED.match(address) or re.match(r"[A-Za-z]:[\\/]", address) or holds_remote(start, address):
        return None
    return match[1], match[2] if match[2].startswith(("/", "~")) else f"~/{match[2]}"


def _checked_login(host: str) -> str:
    """Both parts reach ssh's command line, and from there perhaps a ProxyCommand's shell."""
    if not re.fullmatch(r"(?:(?!-)[\w.+@\\-]+@)?(?:\[[0-9A-Fa-f:.]+\]|(?!-)[\w.-]+)(?::[0-9]{1,5})?", host):
        raise InvalidInput(
            "the URL's user or host starts with `-`, or holds a password or an odd character; "
            "write ssh://[user@]host[:port]/path"
        )
    return host


def _ssh_path(path: str) -> str:
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if parts in ([], ["~"]) or "\0" in path or (parts[0].startswith("~") and parts[0] != "~"):
        raise InvalidInput(
            "the URL must name a folder on the host; write host:/full/path, or host:path for one at home"
        )
    return "/".join(parts)


def holds_remote(start: str, path: str) -> bool:
    return any(os.path.exists(os.path.join(start, path, name)) for name in ("state.yaml", "objects", "FORMAT"))


def _split_options(address: str) -> tuple[str, dict[str, str]]:
    """A question mark starts options only where `name=` follows it; a folder may be called `what?`."""
    match = re.search(r"\?(?=[\w-]+=)", address)
    if not match:
        return address, {}
    pairs = (pair.partition("=") for pair in address[match.end() :].rstrip("/").split("&") if pair)
    return address[: match.start()], {name: _unquote(value) for name, _, value in pairs}


def _check_options(scheme: str, options: dict[str, str]) -> None:
    known = ("engine", "zip", *_OPTIONS.get(scheme, ()))
    for name in options if scheme in _OPTIONS else ():  # A plug-in checks its own.
        if name not in known:
            raise InvalidInput(f"'{printable(name)}' is no option of this URL; it takes {', '.join(known)}")


def _directory(scheme: str, host: str, path: str, start: str) -> str:
    if scheme == "gitwal" and host == "~":
        path = host + path
    elif host and IS_WINDOWS and host != "localhost":
        path = host + path if host.endswith(":") else f"//{host}{path}"
    elif host not in ("", "localhost"):
        raise InvalidInput(f"a {scheme}:// URL takes no host; write {scheme}:///path, with three slashes")
    if scheme:
        path = _unquote(path)
    if not path or "\0" in path:
        raise InvalidInput("the remote's URL names no directory; write gitwal::/path")
    try:
        path = os.path.expanduser(typed_path(path))
        if not scheme and not os.path.isabs(path):
            _refuse_mistyped_url(path, start)
        return real_path(os.path.join(start, path))
    except (OSError, ValueError):
        raise InvalidInput(f"the path '{printable(path)}' cannot be resolved; give it in full") from None


def _refuse_mistyped_url(path: str, start: str) -> None:
    """Taken for a relative path, it would become a folder in the work tree. A remote that is there still opens."""
    if scheme := _MISTYPED.match(path):
        advice = f"write it as {scheme[1].lower()}://..., with a colon and two slashes"
    elif re.match(r"[^/]*:|[\\~]|\s+[/~]", path):
        advice = "give a folder's full path or a bucket's URL, or put ./ before it if it really is a folder here"
    else:
        return
    if not holds_remote(start, path):
        # Not shown: it may hold a password.
        raise InvalidInput(f"the address is neither a URL that gitwal knows nor a plain path; {advice}")


def _unquote(text: str) -> str:
    if "%" not in text:
        return text
    from urllib.parse import unquote

    return unquote(text, errors="surrogateescape")
