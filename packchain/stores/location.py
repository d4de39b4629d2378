"""The URLs that name a remote."""

import os
import re
from collections.abc import Container, Mapping
from typing import NamedTuple

from packchain.errors import InvalidInput, UnsupportedFormat
from packchain.system import IS_WINDOWS, native_path, real_path
from packchain.text import parse_bool, printable

ENGINE = "packchain"
BUNDLE_ENGINE = "bundle"
BUCKET_SCHEMES = ("s3", "az", "gs")
HTTP_SCHEMES = ("http", "https")
MAX_URL_LENGTH = 8192
ACCOUNT_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
TEAM_ROOT = "team"
"""The value of Dropbox's option `root` for the team space."""
HOME_ROOT = "home"
"""The value of Dropbox's option `root` for the member's own folder."""

_DIRECTORY_SCHEMES = ("", "file", "gitwal")
_SSH_SCHEMES = ("ssh", "git+ssh", "ssh+git")
_COMMON_OPTIONS = ("engine", "zip")
# The further options of each built-in store. A scheme that is not listed belongs to a plug-in.
_STORE_OPTIONS: dict[str, tuple[str, ...]] = {
    "s3": ("profile", "region", "endpoint", "sse", "sse-kms-key-id", "checksum", "requester-pays"),
    "az": ("endpoint",),
    "gs": ("endpoint", "billing-project"),
    "dropbox": ("root",),
    **dict.fromkeys((*_DIRECTORY_SCHEMES, "ssh", *HTTP_SCHEMES), ()),
}
# A known scheme with something other than `://` after it, as in `s3:/bucket` or `s3//bucket`.
_MISTYPED_SCHEME = re.compile(r"\s*(s3|az|gs|ssh|dropbox|https?|file|gitwal)(?::|;?//)", re.IGNORECASE)
_MAX_PORT = 65535


class Location(NamedTuple):
    """A remote's parsed URL."""

    scheme: str
    """The kind of store: `file`, `s3`, `az`, `gs`, `ssh`, `dropbox`, `http`, `https`, or a plug-in's scheme."""
    host: str
    """The bucket, the container, or `[user:password@]host[:port]`; for Dropbox, `account@`. Empty for a directory."""
    path: str
    """An absolute directory, or a prefix with no slash at either end. Over SSH it may start at `~` or `~user`."""
    options: Mapping[str, str]
    """The store's own options, such as `region`."""
    engine: str | None = None
    """The engine that the URL asks for, if it names one."""
    zip: bool | None = None
    """Whether a push also stores an archive of each branch. None if the URL does not say."""

    def __str__(self) -> str:
        """The address without password or options, fit to print."""
        if self.scheme == "file":
            return printable(self.path)
        host = self.host if self.scheme in ("ssh", "dropbox") else self.host.rpartition("@")[2]
        return printable(f"{self.scheme}://{host}/{self.path}".rstrip("/"))


def parse_url(url: str, start: str = "", *, is_place: bool = False) -> Location:
    """Read a remote's URL, with or without `gitwal::`. A relative path begins at `start`, or else here.

    `is_place` says that the URL names a folder or prefix that holds remotes. That may be the top of Dropbox.
    """
    if len(url) > MAX_URL_LENGTH or "\0" in url:
        raise InvalidInput(f"the remote's URL holds a NUL or over {MAX_URL_LENGTH} characters; check it")
    address, options = _split_options(url.removeprefix("gitwal::"))
    scheme, host, path = _split_address(address, start)
    _check_option_names(scheme, options)
    if scheme in _DIRECTORY_SCHEMES:
        location = Location("file", "", _directory(scheme, host, path, start), {})
    elif scheme == "ssh":
        location = Location(scheme, _ssh_login(host), _ssh_path(path, is_place), {})
    elif scheme == "dropbox":
        _check_dropbox_address(host, path, is_place)
        location = Location(scheme, host, _prefix(_unquote(path)), {})
    else:
        if scheme in _STORE_OPTIONS:
            _check_host(scheme, host)
        location = Location(scheme, host, _prefix(path), {})
    return _with_options(location, options)


def with_defaults(location: Location, defaults: Mapping[str, str]) -> Location:
    """Add default options, such as git config has for a prefix. Those that the URL gives itself win."""
    _check_option_names(location.scheme, defaults)
    return _with_options(location, {**defaults, **location.options})


def is_url(text: str) -> bool:
    """Whether the text starts with `gitwal::` or with a scheme, as opposed to a path or `host:path`."""
    return bool(re.match(r"gitwal::|[A-Za-z][A-Za-z0-9+.-]*://", text))


def is_relative(url: str) -> bool:
    """Whether what the URL names may depend on the working directory."""
    address = url.removeprefix("gitwal::")
    return not address.startswith(("/", "~")) and not os.path.isabs(address) and not is_url(address)


def is_bundle_layout(names: Container[str]) -> bool:
    """Whether these are the top-level names of a remote of bundles. The caller has found no state among them."""
    if "objects" in names:
        return False
    # Git-remote-s3 writes no FORMAT.
    return "FORMAT" in names or ("HEAD" in names and "refs" in names)


def holds_remote(start: str, path: str) -> bool:
    """Whether the local folder `path`, beginning at `start`, has the files of a remote of either engine."""
    return any(os.path.exists(os.path.join(start, path, name)) for name in ("state.yaml", "objects", "FORMAT"))


def _split_address(address: str, start: str) -> tuple[str, str, str]:
    """The scheme, the host and the path. A plain path has an empty scheme, and every SSH address has `ssh`."""
    match = re.fullmatch(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/]*)(.*)", address, re.DOTALL)
    if not match:
        return _split_scp_like(address, start) or ("", "", address)
    scheme, host, path = match.groups()
    if scheme.lower() in _SSH_SCHEMES:
        return "ssh", _unquote(host), _unquote(path)
    return scheme.lower(), host, path


def _unquote(text: str) -> str:
    if "%" not in text:
        return text
    from urllib.parse import unquote

    return unquote(text, errors="surrogateescape")


# Options


def _split_options(address: str) -> tuple[str, dict[str, str]]:
    """Take the options off an address. Only `?name=` starts them, since a folder may be called `what?`."""
    match = re.search(r"\?(?=[\w-]+=)", address)
    if not match:
        return address, {}
    options = {}
    query = address[match.end() :].rstrip("/")
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        options[name] = _unquote(value)
    return address[: match.start()], options


def _check_option_names(scheme: str, options: Mapping[str, str]) -> None:
    if scheme not in _STORE_OPTIONS:
        return  # A plug-in checks its own.
    known = (*_COMMON_OPTIONS, *_STORE_OPTIONS[scheme])
    for name in options:
        if name not in known:
            raise InvalidInput(f"'{printable(name)}' is no option of this URL; it takes {', '.join(known)}")


def _with_options(location: Location, options: Mapping[str, str]) -> Location:
    """Check the options' values and put them into the location. An `engine` or `zip` that it has already stays."""
    engine = location.engine or options.get("engine")
    if engine is not None and engine not in (ENGINE, BUNDLE_ENGINE):
        raise UnsupportedFormat(f"the engine '{printable(engine)}' is not supported; use {ENGINE} or {BUNDLE_ENGINE}")

    zip_text = options.get("zip", "")
    if parse_bool(zip_text) is None:
        raise InvalidInput(f"'{printable(zip_text)}' is no value for zip; write ?zip=1")
    if zip_text and location.zip is None:
        location = location._replace(zip=parse_bool(zip_text))

    root = options.get("root", HOME_ROOT)
    if location.scheme == "dropbox" and root not in (TEAM_ROOT, HOME_ROOT):
        raise InvalidInput(
            f"'{printable(root)}' is no value for root; "
            f"write ?root={TEAM_ROOT} for the team space, or ?root={HOME_ROOT} for your own folder"
        )

    store_options = {name: value for name, value in options.items() if name not in _COMMON_OPTIONS}
    return location._replace(options=store_options, engine=engine)


# Buckets, HTTP and Dropbox


def _check_host(scheme: str, host: str) -> None:
    """Refuse a malformed bucket or HTTP host. The message never shows it, since it may hold part of a password."""
    if scheme in BUCKET_SCHEMES and not re.fullmatch(r"[A-Za-z0-9$][\w.-]*", host, re.ASCII):
        raise InvalidInput(f"the URL names no valid bucket; write {scheme}://bucket/prefix, with no keys in it")
    if not host:
        raise InvalidInput(f"the URL names no host; write {scheme}://host/prefix")
    host_and_port = host.rpartition("@")[2]
    if not host.isprintable() or not re.fullmatch(r"(?:\[[^\]]*\]|[^ :?#\[\]]+)(?::[0-9]*)?", host_and_port):
        raise InvalidInput("the URL's host or port is malformed; check them, and write a `/` in a password as %2F")


def _check_dropbox_address(host: str, path: str, is_place: bool) -> None:
    names_account_or_none = re.fullmatch(rf"(?:{ACCOUNT_NAME}@)?", host)
    names_folder = is_place or path.strip("/")
    if not names_account_or_none or not names_folder:
        raise InvalidInput("write a Dropbox URL as dropbox:///path or dropbox://account@/path, with no token in it")


def _prefix(path: str) -> str:
    """The path without empty parts. Stores differ on what `.` and `..` mean, so those are refused."""
    parts = [part for part in path.split("/") if part]
    if any(part in (".", "..") or not part.isprintable() for part in parts):
        raise InvalidInput("the URL's prefix holds `.`, `..` or a control character; spell it out plainly")
    return "/".join(parts)


# SSH


def _split_scp_like(address: str, start: str) -> tuple[str, str, str] | None:
    """Split `[user@]host:path`, where brackets may enclose the host, its user and its port. None for a local path."""
    match = re.fullmatch(r"((?:[^/:\[]+@)?(?:\[[^/\]]+\]|[^/:@\s\\~\[]+)):(.*)", address, re.DOTALL)
    if not match or _MISTYPED_SCHEME.match(address):
        return None
    has_drive_letter = re.match(r"[A-Za-z]:[\\/]", address)
    if has_drive_letter or holds_remote(start, address):
        return None
    login, path = match.groups()
    if path and not path.startswith(("/", "~")):
        path = f"~/{path}"
    return "ssh", login, path


def split_ssh_login(login: str) -> tuple[str, str, str]:
    """The user, the host and the port of an SSH address, as git reads them. A part that is absent is empty.

    Brackets may enclose the host alone, as in `me@[::1]:22`, or more, as in `[me@host:22]`. A host with several
    colons is an IPv6 address, so its port must follow a bracket.
    """
    port = ""
    bracketed = re.fullmatch(r"(.*@)?\[([^\[\]]*)\](?::([0-9]*))?", login)
    if bracketed:
        user_and_at, inside, port = bracketed.groups("")
        login = user_and_at + inside
    user, _, host = login.rpartition("@")
    if not port and host.count(":") == 1:
        host, _, port = host.partition(":")
    return user, host, port


def _ssh_login(given: str) -> str:
    """Check the user, host and port, and spell them as `[user@]host[:port]` with an IPv6 address in brackets."""
    user, host, port = split_ssh_login(given)
    is_ipv6 = re.fullmatch(r"[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*(?:%[\w.-]+)?", host)
    is_port = re.fullmatch("[0-9]{1,5}", port) and int(port) <= _MAX_PORT
    if not _is_safe_user(user) or not (is_ipv6 or _is_safe_host(host)) or (port and not is_port):
        raise InvalidInput(
            "the URL's user or host starts with `-`, or holds a password, an odd character or a wrong port; "
            "write ssh://[user@]host[:port]/path"
        )
    login = f"[{host}]" if is_ipv6 else host
    if user:
        login = f"{user}@{login}"
    if port:
        login = f"{login}:{port}"
    return login


def _is_safe_user(user: str) -> bool:
    """Whether a user's name can pass neither for a flag of ssh nor for code in the shell of a `ProxyCommand`.

    Newer releases of ssh make much the same check. A colon is refused too, since a password would follow it.
    """
    has_flag = re.search(r"(^|\s)-", user)
    has_syntax = re.search(r"""['`";&<>|(){}\[\]:/]|\\$|\$.""", user)
    return user.isprintable() and not has_flag and not has_syntax


def _is_safe_host(host: str) -> bool:
    """As `_is_safe_user`, for a host's name or an alias from ssh's config."""
    return bool(re.fullmatch(r"[\w.][\w.+=%#!~^*?-]*", host))


def _ssh_path(path: str, is_place: bool) -> str:
    """The path without empty parts. The top of the server is `.`, and a home folder `~/.` or `~user/.`."""
    if not path and is_place:
        path = "~"
    if not path or "\0" in path:
        raise InvalidInput(
            "the URL must name a folder on the host; write host:/full/path, or host:path for one at home"
        )
    parts = [part for part in path.split("/") if part not in ("", ".")]
    is_home = len(parts) == 1 and parts[0].startswith("~")
    if is_home or not parts:
        parts.append(".")
    return "/".join(parts)


# Directories


def _directory(scheme: str, host: str, path: str, start: str) -> str:
    """The absolute, resolved path that a plain path, a `file://` URL or a `gitwal://` URL names."""
    if scheme:
        path = _unquote(_path_of_file_url(scheme, host, path))
    if not path or "\0" in path:
        raise InvalidInput("the remote's URL names no directory; write gitwal::/path")
    try:
        path = os.path.expanduser(native_path(path))
        if not scheme and not os.path.isabs(path):
            _refuse_mistyped_url(path, start)
        return real_path(os.path.join(start, path))
    except (OSError, ValueError):
        raise InvalidInput(f"the path '{printable(path)}' cannot be resolved; give it in full") from None


def _path_of_file_url(scheme: str, host: str, path: str) -> str:
    """Join a URL's host to its path, where it stands for the home folder, or on Windows for a drive or a server."""
    if host in ("", "localhost"):
        return path
    if scheme == "gitwal" and host == "~":
        return host + path
    if not IS_WINDOWS:
        raise InvalidInput(f"a {scheme}:// URL takes no host; write {scheme}:///path, with three slashes")
    is_drive = host.endswith(":")
    return host + path if is_drive else f"//{host}{path}"


def _refuse_mistyped_url(path: str, start: str) -> None:
    """Refuse a relative path that looks like a slip, or it would become a folder in the work tree.

    A remote that is already there still opens.
    """
    mistyped = _MISTYPED_SCHEME.match(path)
    if mistyped and mistyped[1].lower() == "gitwal":
        advice = "write gitwal:: with two colons, once, and then the URL or the path"
    elif mistyped:
        advice = f"write it as {mistyped[1].lower()}://..., with a colon and two slashes"
    elif re.match(r"[^/]*:|[\\~]|\s+[/~]", path):  # A colon, another system's path, an unknown user, or a space first.
        advice = "give a folder's full path or a bucket's URL, or put ./ before it if it really is a folder here"
    else:
        return
    if not holds_remote(start, path):
        # The address is not shown, since it may hold a password.
        raise InvalidInput(f"the address is neither a URL that gitwal knows nor a plain path; {advice}")
