"""`gitwal replicate`, `promote`, `copy` and `remotes`."""

import sys
from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.settings import checked_grace
from packchain.text import plural, printable, to_bytes

from ..arguments import Interval, Json
from ..bars import progress_bars
from ..exits import DAMAGED
from ..output import amount, explaining, mode, print_json_line, show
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


def copy(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="Any git URL, or a gitwal remote.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="A new gitwal remote.")],
    to_key_file: Annotated[str | None, typer.Option(metavar="FILE", help="Encrypt the copy with this key.")] = None,
    decrypt: Annotated[bool, typer.Option("--decrypt", help="Do not encrypt the copy, though a key is set.")] = False,
    as_json: Json = False,
) -> None:
    """Import a repository, or change a remote's engine or key.

    Examples:
      gitwal copy https://example.com/project.git /shared/project
      gitwal copy --to-key-file new.key /shared/old /shared/new
    """
    with explaining(as_json), progress_bars() as progress:
        report = packchain.copy(source, target, to_key_file=to_key_file, decrypt=decrypt, progress=progress)
    mode.reports |= bool(report.missing_lfs)
    show(report, as_json, _describe_copy)
    raise typer.Exit(DAMAGED if report.missing_lfs else 0)


def remotes(
    place: Annotated[str, typer.Argument(metavar="PLACE", help="A folder, or a prefix of a bucket.")],
    null: Annotated[bool, typer.Option("-z", "--null", help="End each with a NUL, for `xargs -0`.")] = False,
    as_json: Json = False,
) -> None:
    """List the remotes beneath a folder or a prefix.

    Examples:
      gitwal remotes s3://bucket/team
      gitwal remotes -z /shared | xargs -0rn1 gitwal compact --with-gc -q
    """
    with explaining(as_json):
        found = packchain.remotes(place)
    if null and not as_json:
        sys.stdout.buffer.writelines(to_bytes(remote.url) + b"\0" for remote in found)
    else:
        show(found, as_json, lambda _: (printable(remote.url) for remote in found))


def _describe_round(report: packchain.ReplicaReport) -> Iterator[str]:
    deeds = [
        f"{deed} {amount(what)}"
        for deed, what in (("copied", report.copied), ("dropped", report.dropped))
        if what.objects
    ]
    yield f"{report.url} is up to date with {report.source}{': ' * bool(deeds)}{', '.join(deeds)}."


def _describe_copy(report: packchain.CopyReport) -> Iterator[str]:
    files = f" and {amount(report.lfs, 'LFS file')}" * bool(report.lfs.objects)
    yield f"Copied and verified {plural(report.refs, 'ref')}{files}."
    yield f"{report.url} uses the {report.engine} engine, and is {'' if report.encrypted else 'not '}encrypted."
    if report.missing_lfs:
        lost = plural(len(report.missing_lfs), "LFS file")
        yield f"The source did not give {lost}; run `git lfs push --all` where they are."
