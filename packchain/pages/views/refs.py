"""Branches, tags and other refs."""

from typing import NamedTuple

from packchain.errors import RemoteDamaged
from packchain.formats.names import BRANCHES, TAGS, matches_any
from packchain.gateway.exchange import Reply
from packchain.tasks import map_ahead

from .. import limits
from ..commits import Commit
from ..page import RemotePage
from ..ref_names import Revision

_READS_AT_ONCE = 16


class Row(NamedTuple):
    """One ref in the list."""

    revision: Revision
    id: str
    is_default: bool
    is_protected: bool
    commit: Commit | None
    """Read only for a branch. Tags lie all over the history, and each would cost a download."""


def list_refs(page: RemotePage) -> Reply:
    refs = page.refs
    shown = page.slice_of([*refs.branches, *refs.tags, *refs.others], limits.REFS_PER_PAGE)
    rows = dict(zip(shown.items, map_ahead(lambda name: _row(page, name), shown.items, _READS_AT_ONCE), strict=True))
    return page.render(
        "refs.html",
        shown=shown,
        branches=[row for name, row in rows.items() if name.startswith(BRANCHES)],
        tags=[row for name, row in rows.items() if name.startswith(TAGS)],
        others=[row for name, row in rows.items() if not name.startswith((BRANCHES, TAGS))],
    )


def _row(page: RemotePage, name: str) -> Row:
    policy = page.state.policy
    revision = page.refs.revision_of(name)
    commit = None
    if name.startswith(BRANCHES) and not page.is_bundles:
        try:
            commit = page.reader.commit(revision)
        except RemoteDamaged as error:  # The state alone is enough to list the ref.
            page.context.request.note_failure(error)
    return Row(revision, page.state.refs[name].target, name == policy.head, matches_any(name, policy.protected), commit)
