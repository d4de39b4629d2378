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
from ..times import parse_seconds

Replica = Annotated[str, typer.Argument(metavar="REPLICA", help="A gitwal URL or a path.")]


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
        if verify or not follow:
            report = packchain.replicate(source, replica, grace_hours=grace, verify=verify, progress=progress)
        if not follow:
            return show(report, as_json, _describe_round)
        rounds = packchain.follow(
            source, replica, interval=parse_seconds(interval), grace_hours=grace, progress=progress
        )
        for report in (report for report in rounds if report.changed):
            print_json_line(report) if as_json else show(report, False, _describe_round)
            sys.stdout.flush()
    return None


def promote(replica: Replica, as_json: Json = False) -> None:
    """Make a replica a remote of its own, which takes pushes.

    Examples:
      gitwal promote s3://backup/project
    """
    with explaining(as_json):
        show(
            packchain.promote(replica),
            as_json,
            lambda now: [f"{now.url} takes pushes. Point clones at it with `git remote set-url`."],
        )


def _describe_round(report: packchain.ReplicaReport) -> Iterator[str]:
    deeds = [
        f"{deed} {amount(what)}"
        for deed, what in (("copied", report.copied), ("dropped", report.dropped))
        if what.objects
    ]
    yield f"{report.url} is up to date with {report.source}{': ' * bool(deeds)}{', '.join(deeds)}."
