"""The addresses of the pages. The views and their libraries are imported only when a browser first asks."""

from collections.abc import Sequence
from functools import partial
from http import HTTPStatus
from importlib.util import find_spec

from packchain.extras import missing_extra
from packchain.gateway.context import Context
from packchain.gateway.exchange import HttpError, Reply
from packchain.gateway.routes import Right, Route

from .site import Site

_LIBRARIES = ("jinja2", "markdown_it", "pygments")
# A remote's name ends at the first `/-/`, so a file's path may hold anything.
_FOLDER = r"(?!-/)[^/]+"
_REMOTE = rf"/(?P<remote>{_FOLDER}(?:/{_FOLDER})*)"
_TARGET = r"(?:/(?P<target>.*))?"


def with_pages(site: Site, git_routes: Sequence[Route]) -> list[Route]:
    """The table of routes for a server: those for git, if any, with the pages around them."""

    def page(view: str, path: str, right: Right = Right.READ) -> Route:
        handler = partial(_respond, site, view)
        return Route(f"page-{view}", ("GET", "HEAD"), path, right, handler, explain=partial(_explain, site))

    beneath = "/-" if site.is_personal else f"(?:{_REMOTE})?/-"
    routes = [
        page("static", r"/-/static/(?P<file>style\.css|icon\.svg)", Right.NONE),
        page("tree", f"{beneath}/tree{_TARGET}"),
        page("blob", f"{beneath}/blob{_TARGET}"),
        page("raw", f"{beneath}/raw{_TARGET}"),
        page("commits", f"{beneath}/commits{_TARGET}"),
        page("diff", rf"{beneath}/commit/(?P<target>[0-9a-f]+)\.diff"),
        page("commit", f"{beneath}/commit{_TARGET}"),
        page("refs", f"{beneath}/refs/?"),
        page("activity", f"{beneath}/activity/?"),
        # These come after the pages above, since a repository may well hold a file called `info/refs`.
        *git_routes,
    ]
    if site.is_personal:
        return [*routes, page("front", "/?")]
    return [
        *routes,
        page("remotes", "/?", Right.LIST),
        page("front", f"{_REMOTE}/")._replace(is_fallback=True),
        page("clone-url", _REMOTE)._replace(is_fallback=True),
    ]


def require_libraries() -> None:
    """Raise if a library that the pages need is not installed."""
    if not _has_libraries():
        raise missing_extra("the pages need", "serve")


def _respond(site: Site, view: str, context: Context) -> Reply:
    if not _has_libraries():
        # The command that installs it is for the log alone, as it names a path of the gateway's machine.
        context.request.note_failure(missing_extra("the pages need", "serve"))
        raise HttpError(HTTPStatus.NOT_IMPLEMENTED, "the pages need the serve extra; git works without it")
    from .dispatch import respond

    return respond(site, view, context)


def _explain(site: Site, context: Context, error: Exception) -> Reply:
    if not _has_libraries():
        raise error
    from .dispatch import explain

    return explain(site, context, error)


def _has_libraries() -> bool:
    return all(map(find_spec, _LIBRARIES))
