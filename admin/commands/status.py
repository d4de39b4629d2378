"""`gitwal status`."""

import shlex
from collections.abc import Iterator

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

    def describe(report: packchain.Status) -> Iterator[str]:
        yield from _summary(report)
        yield f"Next: {_next_step(report, remote)}"
        yield from _refs(report, everything)

    with explaining(as_json):
        show(packchain.status(remote), as_json, describe)


def _summary(report: packchain.Status) -> Iterator[str]:
    settings = report.settings
    is_bundles = settings.engine == "bundle"
    traits = [settings.hash or "no push yet"]
    if settings.encrypted:
        traits.append("encrypted")
    if is_bundles:
        traits.append("bundles")
    yield f"{settings.url} ({', '.join(traits)})"
    parts = amount(report.segments, "bundle" if is_bundles else "segment")
    yield f"History: {plural(len(report.refs), 'ref')} in {parts}"
    if report.replica:
        yield f"Replica of {report.replica.source}"
        yield f"Lag: {_lag(report.replica.behind)}; last updated {local_time(report.replica.updated)}"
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


def _lag(behind: int | None) -> str:
    if behind is None:
        return "unknown"
    if behind == 0:
        return "none, up to date"
    return f"{plural(behind, 'change')} behind"


def _next_step(report: packchain.Status, remote: str) -> str:
    """Return the command line that does the upkeep which is due."""
    if report.replica and report.replica.behind:
        step = f"replicate {shlex.quote(report.replica.source)}"
    elif len(report.next_steps) > 1:
        step = "compact --with-gc"
    elif report.next_steps:
        step = report.next_steps[0]
    else:
        return "nothing to do"
    # A URL as typed may hold a password.
    name = report.settings.url if "@" in remote else printable(remote)
    return f"gitwal {step} {shlex.quote(name)}"


def _refs(report: packchain.Status, everything: bool) -> Iterator[str]:
    """Yield the table of refs: HEAD first, then the other branches, then the rest."""
    head = report.settings.head
    refs = sorted(report.refs, key=lambda ref: (ref.name != head, not ref.name.startswith("refs/heads/")))
    shown = refs if everything else refs[:_SHOWN_REFS]
    if shown:
        yield ""
        rows = [_row(ref, head) for ref in shown]
        yield from table([("REF", "ID", "SEGMENTS", "BYTES", ""), *rows], right=(2, 3))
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
