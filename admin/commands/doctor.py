"""`gitwal doctor`."""

import sys
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

import packchain
from packchain.settings import doctor_flags
from packchain.text import plural, printable

from ..arguments import DEFAULT_REMOTE, Json, Remote
from ..bars import progress_bars
from ..exits import DAMAGED
from ..output import amount, explaining, mode, show

_SHOWN = 50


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
        report = None if repair and yes else packchain.doctor(remote, full=full, progress=progress)
        if report is None or (repair and (report.damage or report.doubts or report.missing_lfs) and _confirm(report)):
            report = packchain.doctor(
                remote, full=full, repair=True, from_clone=from_clone, forget_lfs=forget_lfs, progress=progress
            )
    mode.reports |= not report.healthy or bool(report.repairs)
    show(report, as_json, _describe)
    raise typer.Exit(0 if report.healthy else DAMAGED)


def _confirm(report: packchain.DoctorReport) -> bool:
    if not sys.stdin.isatty():
        raise packchain.InvalidInput("the remote is damaged, and there is no terminal to ask on; add --yes to repair")
    sys.stderr.write("".join(f"{line}\n" for line in _describe_damage(report)))
    return typer.confirm(f"Repair {report.url}?", err=True)


def _describe(report: packchain.DoctorReport) -> Iterator[str]:
    yield from (f"Repaired: {repair}" for repair in report.repairs)
    yield from _describe_damage(report)
    if report.leftovers.objects:
        yield f"Leftovers: {amount(report.leftovers)}; harmless{', and `gitwal gc` clears them' * report.healthy}"
    if report.missing_lfs and not report.damage and not report.unfit:
        advice = (
            "if no clone has them, add --forget-lfs"
            if not report.healthy
            else "unless they were given up or live elsewhere"
        )
        yield (
            f"{report.url} has all its history, but is missing {plural(len(report.missing_lfs), 'LFS file')}; "
            f"run `gitwal doctor --from CLONE`, {'and ' * (not report.healthy)}{advice}."
        )
    elif report.healthy:
        depth = "full" if report.full else "quick"
        yield f"{report.url} is healthy ({depth} check of {plural(report.checked, 'object')})."
    elif not report.damage:
        yield f"{report.url} is whole, but not safe to push to: {report.unfit}."
    elif report.hurt_refs or report.hurt_lfs:
        yield f"{report.url} is damaged; run `gitwal doctor --from CLONE` with a clone that has what is hurt."
        way_out = "`gitwal restore` or force each hurt ref back" if report.hurt_refs else "add --forget-lfs"
        yield f"If no clone has it, {way_out}."
    else:
        yield f"{report.url} is damaged; run `gitwal doctor --repair{' --full' * report.full}`."


def _describe_damage(report: packchain.DoctorReport) -> Iterator[str]:
    if report.unfit and report.damage:
        yield f"Unsafe: {report.unfit}"
    yield from _first("Doubt", report.doubts)
    yield from _first("Damage", [f"{damage.subject} {damage.problem}" for damage in report.damage])
    yield from _first("Hurt", [*map(printable, report.hurt_refs), *(f"LFS file {oid}" for oid in report.hurt_lfs)])


def _first(label: str, lines: Sequence[str]) -> Iterator[str]:
    yield from (f"{label}: {line}" for line in lines[:_SHOWN])
    if len(lines) > _SHOWN:
        yield f"{label}: {len(lines) - _SHOWN:,} more; --json lists them all"
