"""One request for a page: what every view starts from, and how it answers."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from http import HTTPStatus
from typing import Generic, NamedTuple, TypeVar

from packchain.errors import RefNotFound
from packchain.gateway.context import Context
from packchain.gateway.exchange import HttpError, Reply
from packchain.git.repository import Repository
from packchain.stores.location import BUNDLE_ENGINE

from .commands import Commands
from .readers import MirrorReader, Reader, StoreReader
from .ref_names import RefNames, Revision
from .rendering import PAGE_HEADERS, render
from .site import Site
from .urls import Urls

Item = TypeVar("Item")

_RELOAD_SECONDS = 2


class Slice(NamedTuple, Generic[Item]):
    """The part of a long list that one page shows."""

    items: Sequence[Item]
    number: int
    """The page's number, from 1."""
    has_more: bool


class Page:
    """A request for a page that belongs to no remote."""

    def __init__(self, site: Site, context: Context) -> None:
        self.site = site
        self.context = context
        self.urls = Urls(context.base_url, context.asked)

    @property
    def number(self) -> int:
        """Which page of a long list is asked for."""
        text = self.context.request.parameter("page") or "1"
        if not re.fullmatch("[1-9][0-9]{0,5}", text):
            raise HttpError(HTTPStatus.BAD_REQUEST, "pages are numbered from 1 to 999999")
        return int(text)

    def slice_of(self, items: Sequence[Item], per_page: int) -> Slice[Item]:
        """The items that belong on this page."""
        return self.slice_from(items[(self.number - 1) * per_page :], per_page)

    def slice_from(self, items: Sequence[Item], per_page: int) -> Slice[Item]:
        """Like `slice_of`, for a list from which the items of the earlier pages are left out."""
        if not items and self.number > 1:
            raise HttpError(HTTPStatus.NOT_FOUND, "the list ends before this page")
        return Slice(items[:per_page], self.number, has_more=len(items) > per_page)

    def render(self, template: str, status: HTTPStatus = HTTPStatus.OK, /, **values: object) -> Reply:
        html = render(template, {**self._common_values(), **values})
        return Reply(status, "text/html; charset=utf-8", [html], PAGE_HEADERS)

    def render_waiting(self, template: str, **values: object) -> Reply:
        """Render a page that still lacks the mirror, and have the browser load it again."""
        reply = self.render(template, HTTPStatus.ACCEPTED, **values)
        return reply._replace(headers={**reply.headers, "Refresh": str(_RELOAD_SECONDS)})

    def redirect(self, url: str) -> Reply:
        return Reply(HTTPStatus.FOUND, "text/plain", [b""], {**PAGE_HEADERS, "Location": url})

    def _common_values(self) -> Mapping[str, object]:
        caller = self.context.caller
        return {
            "urls": self.urls,
            "user": self.context.request.user,
            "offers_login": caller.can_log_in and caller.is_anonymous,
            "remote": None,
        }


class RemotePage(Page):
    """A request for a page of one remote. All that it shows comes from one state."""

    def __init__(self, site: Site, context: Context) -> None:
        super().__init__(site, context)
        self.snapshot = context.remote.read_refs()
        self.engine = context.remote.engine
        self.state = self.snapshot.state
        self.refs = RefNames(self.state)
        self.commands = Commands(site, context)
        self.revision: Revision | None = None
        """The revision that the tabs link to, once the view has found it."""

    @property
    def is_bundles(self) -> bool:
        return self.engine.name == BUNDLE_ENGINE

    @cached_property
    def reader(self) -> Reader:
        if self.is_bundles:
            return MirrorReader(self.site.builds.mirror(self.context, self.snapshot).repository, self.state)
        return StoreReader(self.engine.session, self.snapshot)

    def mirror_with(self, commit: str) -> Repository:
        """The mirror, with this commit in it even if a forced push has dropped it. Raises `MirrorNotReady`."""
        mirror = self.site.builds.mirror(self.context, self.snapshot)
        if not mirror.has_tips([commit]):
            mirror.fetch_unlisted([commit])
        return mirror.repository

    def target(self) -> tuple[Revision, str]:
        """The revision and the path that the address names. Without any, they are the default branch and its top."""
        revision, path = self.refs.split(self.context.parameters.get("target", ""))
        if revision is None:
            raise RefNotFound("the remote has no refs")
        self.reader.resolve(revision)
        self.revision = revision
        return revision, path

    def _common_values(self) -> Mapping[str, object]:
        place_name = re.split(r"[/\\]", str(self.site.place))[-1]
        return {
            **super()._common_values(),
            "remote": self.context.asked or place_name,
            "is_bundles": self.is_bundles,
            "is_encrypted": bool(self.engine.session.store.encrypted),
            "is_replica": self.state.replica is not None,
            "refs": self.refs,
            "revision": self.revision,
            "commands": self.commands,
        }
