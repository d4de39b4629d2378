"""`gitwal restore` and `gitwal delete-branch`: changing a ref without a clone."""

import re
import shlex
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.text import printable

from ..arguments import Branch, DryRun, Json, Remote
from ..output import explaining, short, show
from ..registry import Section, command
from .history import describe_change

_SHORTEST_ID = 4


@command(Section.CHANGE, order=10)
def restore(
    remote: Remote,
    ref: Annotated[str, typer.Argument(metavar="REF", help="A branch, a tag or a full ref name, deleted or not.")],
    to: Annotated[
        str | None, typer.Option(metavar="SEQUENCE", help="As after this log entry, or at an id from the log.")
    ] = None,
    dry_run: DryRun = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even after a warning.")] = False,
    as_json: Json = False,
) -> None:
    """Undo a ref's last change: a forced push or a deletion too.

    To undo an earlier change, give the --to that `gitwal log` shows.

    Examples:
      gitwal restore main
      gitwal restore origin main --to 41
    """
    plans: list[packchain.RestorePlan] = []

    def confirm(plan: packchain.RestorePlan) -> bool:
        plans.append(plan)
        if not plan.warnings or yes or dry_run or not sys.stdin.isatty():
            return True
        return typer.confirm(f"{describe_change(plan.change)}. Go ahead?", err=True)

    with explaining(as_json):
        sequence = None if to is None else _entry_named(remote, ref, to)
        change = packchain.restore(remote, ref, to=sequence, dry_run=dry_run, confirm=confirm)
        show(change, as_json, lambda _: _describe_restore(plans[0], remote, dry_run))


@command(Section.CHANGE, order=20)
def delete_branch(remote: Remote, branch: Branch, as_json: Json = False) -> None:
    """Delete a branch; `restore` brings it back.

    Examples:
      gitwal delete-branch origin old-feature
    """
    with explaining(as_json):
        show(packchain.delete_branch(remote, branch), as_json, lambda change: [describe_change(change)])


def _entry_named(remote: str, ref: str, text: str) -> int:
    """The sequence that a value of --to stands for. It is a number, or an id that the ref once had."""
    if re.fullmatch("[+-]?[0-9]{1,11}", text):  # The log prints ids with twelve digits, and no log is that long.
        return int(text)
    if len(text) >= _SHORTEST_ID:
        for entry in packchain.log(remote, ref):
            [change] = entry.changes
            if change.new and change.new.startswith(text.lower()):
                return entry.sequence
            if change.old and change.old.startswith(text.lower()):
                return entry.sequence - 1
    raise packchain.InvalidInput(
        f"'{printable(text)}' is neither a number nor an id in that ref's log; see `gitwal log`"
    )


def _describe_restore(plan: packchain.RestorePlan, remote: str, dry_run: bool) -> Iterator[str]:
    change = plan.change
    yield describe_change(change)
    if change.old == change.new:
        return
    ref = printable(change.ref)
    if change.new is None:
        done, would = f"Deleted {ref}", f"Would delete {ref}"
    elif change.old is None:
        done, would = f"Brought back {ref} at {short(change.new)}", f"Would bring back {ref} at {short(change.new)}"
    else:
        done, would = f"Moved {ref} to {short(change.new)}", f"Would move {ref} to {short(change.new)}"
    if len(plan.undoes) == 1:
        undone = f"its change in log entry {plan.undoes[0]}"
    else:
        undone = f"its {len(plan.undoes):,} changes from log entry {plan.undoes[-1]} on"
    yield f"{would if dry_run else done}, which undoes {undone}."
    if not dry_run:
        name = "REMOTE" if re.search(":[^/]*@", remote) else shlex.quote(printable(remote))  # It may hold a password.
        yield f"To undo this, run: gitwal restore {name} {shlex.quote(ref)} --to {plan.undo_with}"
