"""From a route's name to its view."""

from collections.abc import Callable

from packchain.errors import GitwalError
from packchain.gateway.context import Context
from packchain.gateway.exchange import HttpError, Reply

from .mirror_builds import MirrorNotReady
from .page import Page, RemotePage
from .site import Site
from .views import activity, errors, files, history, raw, refs, remotes

_SITE_VIEWS: dict[str, Callable[[Page], Reply]] = {
    "static": raw.static_file,
    "remotes": remotes.list_remotes,
}
_REMOTE_VIEWS: dict[str, Callable[[RemotePage], Reply]] = {
    "clone-url": files.redirect_to_front,
    "front": files.front,
    "tree": files.tree,
    "blob": files.blob,
    "raw": raw.raw_file,
    "commits": history.commits,
    "commit": history.commit,
    "diff": history.raw_diff,
    "refs": refs.list_refs,
    "activity": activity.activity,
}


def respond(site: Site, view: str, context: Context) -> Reply:
    """Answer a request that the gateway has admitted."""
    if view == "remotes" and context.request.parameter("login"):
        # A browser sends its token only beneath the folder at which it was asked for one, so this is done at the top.
        context.caller.require_token()
    if view == "remotes" and remotes.is_place_a_remote(context):
        view = "front"
    if view in _SITE_VIEWS:
        return _SITE_VIEWS[view](Page(site, context))

    page = RemotePage(site, context)
    try:
        return _REMOTE_VIEWS[view](page)
    except MirrorNotReady:
        return page.render_waiting("waiting.html")
    except (HttpError, GitwalError, OSError) as error:
        return errors.error_page(page, error)


def explain(site: Site, context: Context, error: Exception) -> Reply:
    """The page for a request that failed before its remote was open. It says nothing of that remote."""
    return errors.error_page(Page(site, context), error)
