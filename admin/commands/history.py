"""The log, and the changes to refs that need no clone."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated

import typer

import packchain
from packchain.text import format_duration, format_size, printable

from ..arguments import DEFAULT_REMOTE, Branch, Everything, Json, Remote
from ..output import explaining, local_time, short, show
from ..times import parse_moment

_SHOWN_CHANGES = 10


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
        first, last = parse_moment(since) if since else None, parse_moment(until, is_end=True) if until else None
        show(
            packchain.log(remote, ref, limit=limit, since=first, until=last),
            as_json,
            partial(describe_log, everything=everything),
        )


def restore(
    remote: Remote,
    ref: Annotated[str, typer.Argument(metavar="REF", help="A branch, a tag or a full ref name, deleted or not.")],
    to: Annotated[
        str | None, typer.Option(metavar="SEQUENCE", help="As after this log entry, or at an id from the log.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Undo a ref's last change: a forced push or a deletion too.

    A restore is logged, so a second one undoes it.

    Examples:
      gitwal restore main
      gitwal restore origin main --to 41
    """
    with explaining(as_json):
        sequence = None if to is None else _entry_named(remote, ref, to)
        show(packchain.restore(remote, ref, to=sequence), as_json, lambda change: [_describe_change(change)])


def delete_branch(remote: Remote, branch: Branch, as_json: Json = False) -> None:
    """Delete a branch; `restore` brings it back.

    Examples:
      gitwal delete-branch origin old-feature
    """
    with explaining(as_json):
        show(packchain.delete_branch(remote, branch), as_json, lambda change: [_describe_change(change)])


def _entry_named(remote: str, ref: str, text: str) -> int:
    """No log is so long that its numbers look like the ids that it prints."""
    if re.fullmatch("[+-]?[0-9]{1,11}", text):
        return int(text)
    for entry in packchain.log(remote, ref) if len(text) >= 4 else ():
        for sequence, id in ((entry.sequence, entry.changes[0].new), (entry.sequence - 1, entry.changes[0].old)):
            if id and id.startswith(text.lower()):
                return sequence
    raise packchain.InvalidInput(
        f"'{printable(text)}' is neither a number nor an id in that ref's log; see `gitwal log`"
    )


def _describe_change(change: packchain.RefChange) -> str:
    if change.old == change.new:
        return f"{printable(change.ref)}: unchanged at {short(change.new)}"
    return f"{printable(change.ref)}: {short(change.old)} -> {short(change.new)}"


def describe_log(entries: Sequence[packchain.LogEntry], everything: bool = True) -> Iterator[str]:
    for entry in entries:
        yield printable(f"{entry.sequence}  {local_time(entry.time)}  {entry.action}  {entry.who}")
        details = [
            *_describe_changes(entry, everything),
            *(f"option: {option}" for option in entry.push_options),
        ]
        yield from (f"    {printable(detail)}" for detail in (*details, *_describe_settings(entry)))


def _describe_changes(entry: packchain.LogEntry, everything: bool) -> Iterator[str]:
    forced, restorable = set(entry.forced), set(entry.restorable)
    shown = entry.changes
    if not everything and len(shown) > _SHOWN_CHANGES:
        shown = tuple(sorted(shown, key=lambda change: bool(change.new) and change.ref not in forced)[:_SHOWN_CHANGES])
    for change in shown:
        yield _describe_change(change) + " (forced)" * (change.ref in forced)
        if change.ref in forced or change.new is None:
            undo = f"can be restored, with --to {entry.sequence - 1}"
            yield f"  {short(change.old)} {undo if change.ref in restorable else 'is no longer stored'}"
    if len(shown) < len(entry.changes):
        yield f"... and {len(entry.changes) - len(shown):,} more; --all lists them"


def _describe_settings(entry: packchain.LogEntry) -> Iterator[str]:
    match entry.action:
        case "set-head":
            yield f"HEAD: {entry.head}"
        case "protect" | "unprotect":
            yield f"protected: {', '.join(entry.protected) or 'nothing'}"
        case "quota":
            yield f"quota: {format_size(entry.quota) if entry.quota else 'none'}"
        case "retention":
            yield f"retention: {format_duration(entry.retention) if entry.retention else 'none'}"
