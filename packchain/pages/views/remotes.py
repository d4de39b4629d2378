"""The list of remotes."""

from contextlib import closing

from packchain.gateway.context import Context
from packchain.gateway.exchange import Reply
from packchain.operations.remote.connect import connect, resolve
from packchain.operations.remote.places import find_remotes

from .. import limits
from ..page import Page


def list_remotes(page: Page) -> Reply:
    """List the remotes that the caller may read. None of them is opened."""
    site = page.site
    with closing(connect(resolve(site.place, site.settings), site.settings).store) as store:
        found = find_remotes(store, site.place)
    readable = [remote for remote in found if _may_list(page.context, remote.path)]
    return page.render("remotes.html", remotes=page.slice_of(readable, limits.ENTRIES_PER_PAGE), total=len(readable))


def is_place_a_remote(context: Context) -> bool:
    """Whether the place is itself a remote that the caller may read. Its front page then stands in for the list."""
    for candidate in context.readable:
        if not candidate.name:
            return context.held.enter_context(context.shared.root.holding(candidate)) is not None
    return False


def _may_list(context: Context, path: str) -> bool:
    """Whether the caller may read what the gateway serves under that name. A link has its target's rights."""
    if not context.caller.may_read(path):
        return False
    candidates = context.shared.root.paths.candidates(path)
    return any(found.spelling == path and context.caller.may_read(found.name) for found in candidates)
