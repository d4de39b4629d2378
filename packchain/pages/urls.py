"""The links between pages."""

from urllib.parse import quote, urlsplit

from packchain.text import to_bytes

from .ref_names import Revision


class Urls:
    """Makes the addresses of one remote's pages. Each is a path from the host's root, with any proxy's prefix."""

    def __init__(self, base_url: str, remote: str) -> None:
        prefix = _path_of(base_url).strip("/")
        self.home = f"/{prefix}/" if prefix else "/"
        self.front = self.of_remote(remote)
        self.refs = f"{self.front}-/refs"
        self.activity = f"{self.front}-/activity"

    def of_remote(self, name: str) -> str:
        return f"{self.home}{quote_path(name)}/" if name else self.home

    def static(self, file: str) -> str:
        return f"{self.home}-/static/{file}"

    def at(self, view: str, revision: Revision | None, path: str = "") -> str:
        """The address of a `tree`, `blob`, `raw` or `commits` page. Without a revision, it is of the default branch."""
        parts = (view, revision.name if revision else "", path)
        return f"{self.front}-/{quote_path('/'.join(part for part in parts if part))}"

    def commit(self, id: str) -> str:
        return f"{self.front}-/commit/{id}"


def quote_path(path: str) -> str:
    """Escape a path for a URL. Bytes that are not UTF-8 survive."""
    return quote(to_bytes(path))


def _path_of(url: str) -> str:
    try:
        return quote(to_bytes(urlsplit(url).path), safe="/%")
    except ValueError:  # The client has sent a malformed `Host`.
        return ""
