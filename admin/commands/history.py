"""`gitwal log`."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated

import typer

import packchain
from packchain.text import format_duration, format_size, printable

from ..arguments import DEFAULT_REMOTE, Everything, Json, Remote
from ..output import explaining, local_time, short, show
from ..registry import Section, command
from ..times import parse_moment

_SHOWN_CHANGES = 10


@command(Section.LOOK, order=20, prints_when_quiet=True)
def log(
    remote: Remote = DEFAULT_REMOTE,
    ref: Annotated[str | None, typer.Argument(metavar="[REF]", help="Only the changes to this ref.")] = None,
    limit: Annotated[int | None, typer.Option("-n", "--max-count", metavar="N", help="At most N entries.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From a date, a time, or so long ago: 7d.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to such a time.")] = None,
    everything: Everything = False,
    as_json: Json = False,
) -> None:
    """Show who changed which ref, newest first.

    Examples:
      gitwal log
      gitwal log main -n 5 --since 30d
    """
    with explaining(as_json):
        earliest = parse_moment(since) if since else None
        latest = parse_moment(until, is_end=True) if until else None
        entries = packchain.log(remote, ref, limit=limit, since=earliest, until=latest)
        show(entries, as_json, partial(describe_log, everything=everything))


def describe_log(entries: Sequence[packchain.LogEntry], everything: bool = True) -> Iterator[str]:
    """A heading for each entry, and its details beneath. Without `everything`, a long entry is cut short."""
    for entry in entries:
        yield printable(f"{entry.sequence}  {local_time(entry.time)}  {entry.action}  {entry.who}")
        options = [f"option: {option}" for option in entry.push_options]
        for detail in (*_describe_changes(entry, everything), *options, *_describe_settings(entry)):
            yield f"    {printable(detail)}"


def describe_change(change: packchain.RefChange) -> str:
    if change.old == change.new:
        return f"{printable(change.ref)}: unchanged at {short(change.new)}"
    return f"{printable(change.ref)}: {short(change.old)} -> {short(change.new)}"


def _describe_changes(entry: packchain.LogEntry, everything: bool) -> Iterator[str]:
    forced = set(entry.forced)
    restorable = set(entry.restorable)

    def drops_commits(change: packchain.RefChange) -> bool:
        return change.ref in forced or change.new is None

    shown = list(entry.changes)
    if not everything and len(shown) > _SHOWN_CHANGES:
        shown = sorted(shown, key=drops_commits, reverse=True)[:_SHOWN_CHANGES]
    for change in shown:
        yield describe_change(change) + (" (forced)" if change.ref in forced else "")
        if drops_commits(change) and change.ref in restorable:
            yield f"  {short(change.old)} can be restored, with --to {entry.sequence - 1}"
        elif drops_commits(change):
            yield f"  {short(change.old)} is no longer stored"
    if len(shown) < len(entry.changes):
        yield f"... and {len(entry.changes) - len(shown):,} more; --all lists them"


def _describe_settings(entry: packchain.LogEntry) -> Iterator[str]:
    match entry.action:
        case "set-head":
            yield f"HEAD: {entry.head}"
        case "protect" | "unprotect":
            yield f"protected: {', '.join(entry.protected) or 'nothing'}"
        case "key-add" | "key-remove":
            yield f"member: {entry.member}"
        case "quota":
            yield f"quota: {format_size(entry.quota) if entry.quota else 'none'}"
        case "retention":
            yield f"retention: {format_duration(entry.retention) if entry.retention else 'none'}"
