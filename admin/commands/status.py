"""`gitwal status`."""

import shlex
from collections.abc import Iterator
from itertools import chain

import packchain
from packchain.text import format_size, plural, printable

from ..arguments import DEFAULT_REMOTE, Everything, Json, Remote
from ..output import amount, explaining, local_time, short, show, table
from ..registry import Section, command
from .settings import describe_protected, describe_quota, describe_retention

_SHOWN_REFS = 15


@command(Section.LOOK, order=10, prints_when_quiet=True)
def status(remote: Remote = DEFAULT_REMOTE, everything: Everything = False, as_json: Json = False) -> None:
    """Show a summary, what to run next, and the refs.

    Examples:
      gitwal status
      gitwal status --json s3://bucket/project
    """
    with explaining(as_json):
        show(
            packchain.status(remote), as_json, lambda report: chain(_summary(report, remote), _refs(report, everything))
        )


def _summary(report: packchain.Status, remote: str) -> Iterator[str]:
    settings, is_bundles = report.settings, report.settings.engine == "bundle"
    traits = f"{settings.hash or 'no push yet'}{', encrypted' * settings.encrypted}{', bundles' * is_bundles}"
    yield f"{settings.url} ({traits})"
    parts = amount(report.segments, "bundle" if is_bundles else "segment")
    yield f"History: {plural(len(report.refs), 'ref')} in {parts}"
    if replica := report.replica:
        lag = f"{plural(replica.behind, 'change')} behind" if replica.behind else "none, up to date"
        yield f"Replica of {replica.source}"
        yield f"Lag: {'unknown' if replica.behind is None else lag}; last updated {local_time(replica.updated)}"
    if report.lfs.objects:
        yield f"LFS: {amount(report.lfs, 'file')}"
    if report.stored:
        yield f"Stored: {amount(report.stored)}"
    if report.garbage:
        yield "Reclaimable: " + ("\n             ".join(_reclaimable(report.garbage)) or "nothing")
    if settings.protected:
        yield from describe_protected(settings)
    if settings.quota:
        yield from describe_quota(settings)
    if settings.retention:
        yield from describe_retention(settings)
    # A URL as typed may hold a password.
    name = shlex.quote(settings.url if "@" in remote else printable(remote))
    command = "compact --with-gc" if len(report.next_steps) > 1 else "".join(report.next_steps)
    if replica and replica.behind:
        command = f"replicate {shlex.quote(replica.source)}"
    yield f"Next: gitwal {command} {name}" if command else "Next: nothing to do"


def _refs(report: packchain.Status, everything: bool) -> Iterator[str]:
    """HEAD first, then the other branches."""
    head = report.settings.head
    refs = sorted(report.refs, key=lambda ref: (ref.name != head, not ref.name.startswith("refs/heads/")))
    shown = refs if everything else refs[:_SHOWN_REFS]
    if shown:
        yield ""
        yield from table([("REF", "ID", "SEGMENTS", "BYTES", ""), *(_row(ref, head) for ref in shown)], right=(2, 3))
    if len(shown) < len(refs):
        yield f"... and {len(refs) - len(shown):,} more; --all lists them"


def _row(ref: packchain.RefStatus, head: str | None) -> tuple[str, ...]:
    marks = {"HEAD": ref.name == head, "protected": ref.protected, "due": ref.due}
    notes = ", ".join(mark for mark, applies in marks.items() if applies)
    return printable(ref.name), short(ref.id), str(ref.segments), format_size(ref.bytes), notes


def _reclaimable(garbage: packchain.GcReport) -> Iterator[str]:
    if garbage.swept.objects:
        yield f"{amount(garbage.swept)} now"
    if garbage.waiting.objects and garbage.next_sweep:
        yield f"{amount(garbage.waiting)} from {local_time(garbage.next_sweep)}"
    if garbage.marked.objects:
        yield f"{amount(garbage.marked)} {garbage.grace_hours:g} hours after the next gc"
