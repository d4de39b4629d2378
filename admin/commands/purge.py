"""`gitwal purge`."""

import sys
from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.text import plural
from packchain.wording import some_of

from ..arguments import DryRun, Json, Remote
from ..bars import progress_bars
from ..output import explaining, say, show
from ..registry import Section, command

_SHOWN_FILES = 10


@command(Section.KEEP_SAFE, order=35, prints_when_quiet=True)
def purge(
    remote: Remote,
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="The ids of commits or files that must be gone.")],
    dry_run: DryRun = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Purge without asking.")] = False,
    as_json: Json = False,
) -> None:
    """Remove a secret from all that the remote stores.

    First rewrite or delete the refs that reach it. A purge ends undo for every ref.

    Examples:
      gitwal purge --dry-run origin 4f2a9c1
      gitwal purge $(git rev-parse 4f2a9c1:.env)
    """

    def confirm(plan: packchain.PurgeReport) -> bool:
        if yes:
            return True
        for line in _describe_plan(plan):
            say(line)
        if not sys.stdin.isatty():
            raise packchain.InvalidInput("a purge cannot be undone, and there is no terminal to ask on; add --yes")
        return typer.confirm("Purge?", err=True)

    with explaining(as_json):
        with progress_bars() as progress:
            report = packchain.purge(remote, ids, dry_run=dry_run, confirm=confirm, progress=progress)
        show(report, as_json, _describe)


def _describe(report: packchain.PurgeReport) -> Iterator[str]:
    if not report.purges:
        yield f"{report.url} stores none of these ids, so nothing was changed."
        yield "To delete all that no ref reaches: `gitwal compact --force`, then `gitwal gc --grace-hours 0 --lfs`."
    elif report.dry_run:
        yield from _describe_plan(report)
        yield "This was a dry run, so nothing was changed."
        return
    else:
        yield f"Purged {report.url}. No earlier change to any ref can be undone now."
        if report.renewed_zips:
            yield f"Renewed or deleted the repo.zip of {some_of(report.renewed_zips)}."
        gone = some_of([*report.found, *report.absent])
        yield f"Read {plural(report.checked, 'stored object')}, and none holds {gone}."
        yield from _describe_kept_files(report)
    yield "Left to do:"
    yield from (f"  - {step}" for step in report.left_to_do)


def _describe_plan(plan: packchain.PurgeReport) -> Iterator[str]:
    if plan.found:
        yield f"No ref of {plan.url} reaches {some_of(plan.found)}."
    yield "A purge deletes every commit, file and LFS file that no ref reaches."
    if plan.ends_undo:
        yield "That ends undo for every ref, despite any retention: `gitwal restore` cannot go back beyond it."
    yield from _describe_kept_files(plan)


def _describe_kept_files(report: packchain.PurgeReport) -> Iterator[str]:
    if report.kept_files:
        yield "These files of the purged commits stay, as refs still reach them. If one is the secret, purge its id:"
        yield from (f"  {file}" for file in report.kept_files[:_SHOWN_FILES])
    if len(report.kept_files) > _SHOWN_FILES:
        yield f"  ... and {len(report.kept_files) - _SHOWN_FILES:,} more; --json lists them all"
