"""History and single commits. The lists and the diffs come from the mirror."""

from datetime import date
from http import HTTPStatus
from itertools import groupby

from packchain.errors import PathNotFound, RefNotFound
from packchain.gateway.exchange import HttpError, Reply

from .. import limits
from ..commits import Commit, read_history
from ..diffs import read_diff, read_raw_diff
from ..mirror_builds import MirrorNotReady
from ..page import RemotePage
from ..ref_names import Revision
from .raw import RAW_HEADERS, TEXT_TYPE


def commits(page: RemotePage) -> Reply:
    if not page.state.refs:
        return page.render("empty.html")
    revision, path = page.target()
    if "\0" in path or {".", ".."} & set(path.split("/")):
        raise PathNotFound("no tree holds such a path")
    start = _commit_of(page, revision).id
    per_page = limits.COMMITS_PER_PAGE
    skip = (page.number - 1) * per_page
    history = read_history(page.mirror_with(start), start, path, skip=skip, count=per_page + 1)
    shown = page.slice_from(history, per_page)
    days = [(day, list(commits_of_day)) for day, commits_of_day in groupby(shown.items, _day_of)]
    return page.render("commits.html", path=path, commits=shown, days=days)


def commit(page: RemotePage) -> Reply:
    """Show a commit. Its message needs no mirror, so that is there even while the diff must wait."""
    found = _named_commit(page)
    try:
        diff = read_diff(page.mirror_with(found.id), found)
    except MirrorNotReady:
        return page.render_waiting("commit.html", commit=found, diff=None)
    return page.render("commit.html", commit=found, diff=diff)


def raw_diff(page: RemotePage) -> Reply:
    found = _named_commit(page)
    try:
        mirror = page.mirror_with(found.id)
    except MirrorNotReady:
        # A script must not take the page that says so for the diff.
        headers = {"Retry-After": "5", "Refresh": "5"}
        raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, "the mirror is being built; try again", headers) from None
    return Reply(HTTPStatus.OK, TEXT_TYPE, [read_raw_diff(mirror, found)], RAW_HEADERS)


def _named_commit(page: RemotePage) -> Commit:
    revision, path = page.target()
    if path:
        raise RefNotFound("a commit has no path")
    return _commit_of(page, revision)


def _commit_of(page: RemotePage, revision: Revision) -> Commit:
    found = page.reader.commit(revision)
    if found is None:
        raise HttpError(HTTPStatus.NOT_FOUND, "this revision is a folder or a file, and not a commit")
    return found


def _day_of(commit: Commit) -> date | None:
    time = commit.committer.time
    return time.date() if time else None
