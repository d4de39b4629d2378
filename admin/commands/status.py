"""`gitwal status`."""

import shlex
from collections.abc import Iterator

import packchain
from packchain.text import format_size, plural, printable

from ..arguments import DEFAULT_REMOTE, Json, Remote
from ..output import amount, explaining, local_time, short, show, table
from .settings import describe_protected, describe_quota, describe_retention


def status(remote: Remote = DEFAULT_REMOTE, as_json: Json = False) -> None:
    """Show refs, sizes, garbage, and what to run next.

    Examples:
      gitwal status
      gitwal status --json s3://bucket/project
    """
    with explaining(as_json):
        show(packchain.status(remote), as_json, lambda report: _describe(report, remote))


def _describe(report: packchain.Status, remote: str) -> Iterator[str]:
    settings = report.settings
    yield f"{settings.url} ({settings.hash or 'no push yet'}{', encrypted' * settings.encrypted})"
    if replica := report.replica:
        lag = (
            "source not read"
            if replica.behind is None
            else f"{plural(replica.behind, 'change')} behind"
            if replica.behind
            else "up to date"
        )
        yield f"Replica of {replica.source}: {lag}, last updated {local_time(replica.updated)}"
    if report.refs:
        yield ""
        rows = [("REF", "ID", "SEGMENTS", "BYTES", ""), *(_row(ref, settings.head) for ref in report.refs)]
        yield from table(rows, right=(2, 3))
        yield ""
    yield f"History: {amount(report.segments, 'segment')}"
    if report.lfs.objects:
        yield f"LFS: {amount(report.lfs, 'file')}"
    if report.stored:
        yield f"Stored: {amount(report.stored)}"
    if report.garbage:
        yield f"Reclaimable: {'; '.join(_reclaimable(report.garbage)) or 'nothing'}"
    if settings.protected:
        yield from describe_protected(settings)
    if settings.quota:
        yield from describe_quota(settings)
    if settings.retention:
        yield from describe_retention(settings)
    # A URL as typed may hold a password.
    name = shlex.quote(settings.url if "@" in remote else printable(remote))
    command = "compact --with-gc" if len(report.next_steps) > 1 else "".join(report.next_steps)
    yield f"Next: gitwal {command} {name}" if command else "Next: nothing to do"


def _row(ref: packchain.RefStatus, head: str | None) -> tuple[str, ...]:
    marks = {"HEAD": ref.name == head, "protected": ref.protected, "due for compaction": ref.due}
    notes = ", ".join(mark for mark, applies in marks.items() if applies)
    return printable(ref.name), short(ref.id), str(ref.segments), format_size(ref.bytes), notes


def _reclaimable(garbage: packchain.GcReport) -> Iterator[str]:
    if garbage.swept.objects:
        yield f"{amount(garbage.swept)} now"
    if garbage.waiting.objects and garbage.next_sweep:
        yield f"{amount(garbage.waiting)} from {local_time(garbage.next_sweep)}"
    if garbage.marked.objects:
        yield f"{amount(garbage.marked)} {garbage.grace_hours:g} hours after the next gc"
