"""`gitwal doctor`."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated

import typer

import packchain
from packchain.settings import doctor_flags
from packchain.text import plural, printable

from ..arguments import DEFAULT_REMOTE, Json, Remote
from ..bars import progress_bars
from ..exits import DAMAGED
from ..output import amount, explaining, mode, show
from ..registry import Section, command

_MOST_LINES_SHOWN = 50

_GIVING_UP = "add --forget-lfs (not with the bundle engine)"


@command(Section.KEEP_SAFE, order=30)
def doctor(
    remote: Remote = DEFAULT_REMOTE,
    full: Annotated[bool, typer.Option("--full", help="Read every object, and have git verify history.")] = False,
    repair: Annotated[bool, typer.Option("--repair", help="Mend what can be mended.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Repair without asking.")] = False,
    from_clone: Annotated[
        str | None, typer.Option("--from", metavar="CLONE", help="Repair, taking lost packs from this clone.")
    ] = None,
    forget_lfs: Annotated[bool, typer.Option("--forget-lfs", help="Repair, giving up damaged LFS files.")] = False,
    as_json: Json = False,
) -> None:
    """Check a remote for damage, and repair it.

    Examples:
      gitwal doctor --full origin
      gitwal doctor --repair --yes --from . origin
    """
    full, repair = doctor_flags(full, repair, from_clone, forget_lfs)
    with explaining(as_json), progress_bars() as progress:
        check = partial(packchain.doctor, remote, full=full, progress=progress)
        mend = partial(check, repair=True, from_clone=from_clone, forget_lfs=forget_lfs)
        if repair and yes:
            report = mend()
        else:
            report = check()
            if repair and _has_something_to_repair(report) and _confirm(report):
                report = mend()
    if not report.healthy or report.repairs:
        mode.reports = True  # Even under --quiet.
    show(report, as_json, _describe)
    raise typer.Exit(0 if report.healthy else DAMAGED)


def _has_something_to_repair(report: packchain.DoctorReport) -> bool:
    """A replica has not: its report says how it is mended."""
    return not report.replica_of and bool(report.damage or report.doubts or report.missing_lfs)


def _confirm(report: packchain.DoctorReport) -> bool:
    """Show the damage on the terminal, and ask whether to repair it."""
    if not sys.stdin.isatty():
        raise packchain.InvalidInput("the remote is damaged, and there is no terminal to ask on; add --yes to repair")
    sys.stderr.write("".join(f"{line}\n" for line in _describe_damage(report)))
    return typer.confirm(f"Repair {report.url}?", err=True)


def _describe(report: packchain.DoctorReport) -> Iterator[str]:
    yield from (f"Repaired: {repair}" for repair in report.repairs)
    yield from _describe_damage(report)
    if report.leftovers.objects:
        yield _describe_leftovers(report)
    yield from _describe_verdict(report)


def _describe_leftovers(report: packchain.DoctorReport) -> str:
    line = f"Leftovers: {amount(report.leftovers)}; harmless"
    if not report.healthy:
        return line
    cleaner = "replicate" if report.replica_of else "gc"
    return f"{line}, and `gitwal {cleaner}` clears them"


def _describe_verdict(report: packchain.DoctorReport) -> Iterator[str]:
    """The last lines: whether the remote is healthy, and what to do if it is not."""
    url = report.url
    if report.missing_lfs and not report.damage and not report.unfit:
        missing = plural(len(report.missing_lfs), "LFS file")
        yield f"{url} has all its history, but is missing {missing}; {_missing_lfs_advice(report)}."
    elif report.healthy:
        depth = "full" if report.full else "quick"
        yield f"{url} is healthy ({depth} check of {plural(report.checked, 'object')})."
    elif not report.damage:
        yield f"{url} is whole, but not safe to push to: {report.unfit}."
    elif report.replica_of:
        yield f"{url} is a damaged replica; run `gitwal replicate --verify {report.replica_of} {url}`."
        yield "If the source is lost, run `gitwal promote` and then repair."
    elif report.hurt_refs or report.hurt_lfs:
        yield f"{url} is damaged; run `gitwal doctor --from CLONE` with a clone that has what is hurt."
        way_out = "`gitwal restore` or force each hurt ref back" if report.hurt_refs else _GIVING_UP
        yield f"If no clone has it, {way_out}."
    else:
        options = "--repair --full" if report.full else "--repair"
        yield f"{url} is damaged; run `gitwal doctor {options}`."
        if not report.checked:  # The state could not be read, so nothing has shown whether it is a replica.
            yield "If it is a replica, run `gitwal replicate --verify` instead."


def _missing_lfs_advice(report: packchain.DoctorReport) -> str:
    if report.replica_of:
        return f"run `gitwal doctor --full` on its source, {report.replica_of}"
    if report.healthy:
        return "run `gitwal doctor --from CLONE`, unless they were given up or live elsewhere"
    return f"run `gitwal doctor --from CLONE`, and if no clone has them, {_GIVING_UP}"


def _describe_damage(report: packchain.DoctorReport) -> Iterator[str]:
    if report.unfit and report.damage:
        yield f"Unsafe: {report.unfit}"
    hurt = [printable(name) for name in report.hurt_refs] + [f"LFS file {oid}" for oid in report.hurt_lfs]
    yield from _labelled("Doubt", report.doubts)
    yield from _labelled("Damage", [f"{damage.subject} {damage.problem}" for damage in report.damage])
    yield from _labelled("Hurt", hurt)


def _labelled(label: str, lines: Sequence[str]) -> Iterator[str]:
    """The first lines with the label before each, and then a count of the rest."""
    yield from (f"{label}: {line}" for line in lines[:_MOST_LINES_SHOWN])
    if len(lines) > _MOST_LINES_SHOWN:
        yield f"{label}: {len(lines) - _MOST_LINES_SHOWN:,} more; --json lists them all"
