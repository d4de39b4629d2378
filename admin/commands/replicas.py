"""`gitwal replicate` and `gitwal promote`."""

import sys
from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.settings import checked_grace

from ..arguments import Interval, Json
from ..bars import progress_bars
from ..output import amount, explaining, print_json_line, show
from ..registry import Section, command
from ..times import parse_seconds

Replica = Annotated[str, typer.Argument(metavar="REPLICA", help="A gitwal URL or a path.")]


@command(Section.KEEP_SAFE, order=40)
def replicate(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The remote that takes the pushes.")],
    replica: Replica,
    follow: Annotated[bool, typer.Option("--follow", help="Keep running, and copy each change.")] = False,
    interval: Interval = "5",
    grace_hours: Annotated[
        str | None, typer.Option(metavar="H", help="How long to keep what the source has collected. [default: 24]")
    ] = None,
    verify: Annotated[bool, typer.Option("--verify", help="Read all of the replica, and mend damage.")] = False,
    as_json: Json = False,
) -> None:
    """Keep a second copy of a remote, which can be cloned.

    Examples:
      gitwal replicate /shared/project s3://backup/project
      gitwal replicate --follow /shared/project nas:project
    """
    with explaining(as_json), progress_bars() as progress:
        grace = None if grace_hours is None else checked_grace(grace_hours)
        if not follow:
            report = packchain.replicate(source, replica, grace_hours=grace, verify=verify, progress=progress)
            show(report, as_json, _describe_round)
            return
        seconds = parse_seconds(interval)
        if verify:
            first = packchain.replicate(source, replica, grace_hours=grace, verify=True, progress=progress)
            _print_if_changed(first, as_json)
        for report in packchain.follow(source, replica, interval=seconds, grace_hours=grace, progress=progress):
            _print_if_changed(report, as_json)


@command(Section.KEEP_SAFE, order=50)
def promote(replica: Replica, as_json: Json = False) -> None:
    """Make a replica a remote of its own, which takes pushes.

    Examples:
      gitwal promote s3://backup/project
    """
    with explaining(as_json):
        show(packchain.promote(replica), as_json, _describe_promotion)


def _print_if_changed(report: packchain.ReplicaReport, as_json: bool) -> None:
    """Print one line for a round of `--follow`, at once even if the output is a pipe."""
    if not report.changed:
        return
    if as_json:
        print_json_line(report)
    else:
        show(report, False, _describe_round)
    sys.stdout.flush()


def _describe_round(report: packchain.ReplicaReport) -> Iterator[str]:
    details = []
    if report.copied.objects:
        details.append(f"copied {amount(report.copied)}")
    if report.dropped.objects:
        details.append(f"dropped {amount(report.dropped)}")
    summary = f"{report.url} is up to date with {report.source}"
    yield f"{summary}: {', '.join(details)}." if details else f"{summary}."


def _describe_promotion(settings: packchain.RemoteSettings) -> Iterator[str]:
    yield f"{settings.url} takes pushes. Point clones at it with `git remote set-url`."
