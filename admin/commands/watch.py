"""`gitwal watch`: post-receive without a server."""

import os
import subprocess
import sys
import time
from typing import Annotated

import typer

import packchain
from packchain.backoff import delays
from packchain.errors import warn
from packchain.key_source import without_key
from packchain.text import to_bytes

from ..arguments import DEFAULT_REMOTE, Interval, Remote
from ..output import complain, explaining, print_json_line, show
from ..registry import Section, command
from ..times import parse_seconds
from .history import describe_log

_LONGEST_PAUSE_SECONDS = 300


@command(Section.LOOK, order=30, prints_when_quiet=True)
def watch(
    remote: Remote = DEFAULT_REMOTE,
    once: Annotated[bool, typer.Option("--once", help="Deliver what is new, and stop.")] = False,
    cursor: Annotated[str | None, typer.Option(metavar="FILE", help="Where to remember what was delivered.")] = None,
    hook: Annotated[
        str | None, typer.Option("--exec", metavar="COMMAND", help="Run this for each push, as a post-receive hook.")
    ] = None,
    interval: Interval = "2",
    accept_gap: Annotated[bool, typer.Option("--accept-gap", help="Only warn of a gap in the log, and go on.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print each change as a line of JSON.")] = False,
) -> None:
    """Print each change as it is made, or run a command for it.

    Examples:
      gitwal watch
      gitwal watch --cursor deployed --exec ./deploy s3://bucket/project
    """
    with explaining():
        seconds = parse_seconds(interval)
        if once and not cursor:
            warn("without --cursor, a single look has nothing to compare with")
        for entry in packchain.watch(remote, cursor=cursor, once=once, interval=seconds, accept_gap=accept_gap):
            if as_json:
                print_json_line(entry)
            else:
                show([entry], False, describe_log)
            sys.stdout.flush()
            if hook and entry.changes:
                _deliver(hook, entry, first_pause=None if once else seconds, as_json=as_json)


def _deliver(hook: str, entry: packchain.LogEntry, *, first_pause: float | None, as_json: bool) -> None:
    """Run the hook until it succeeds, or only once if there is no `first_pause`.

    Until it has succeeded, no later change is delivered and the cursor stays where it is.
    """
    pauses = delays(first_pause, _LONGEST_PAUSE_SECONDS) if first_pause else None
    while True:
        status = _run_hook(hook, entry, as_json=as_json)
        if status == 0:
            return
        problem = f"the command failed for change {entry.sequence}, with status {status}"
        if pauses is None:
            complain(f"{problem}; mend it, and the next run delivers that change again")
            raise typer.Exit(1)
        pause = next(pauses)
        complain(f"{problem}; trying again in {pause:g} seconds")
        time.sleep(pause)


def _run_hook(hook: str, entry: packchain.LogEntry, *, as_json: bool) -> int:
    """Run the shell command as git runs a post-receive hook, and return its exit status."""
    first = entry.changes[0]
    null_id = "0" * len(first.old or first.new or "")
    lines = [f"{change.old or null_id} {change.new or null_id} {change.ref}\n" for change in entry.changes]
    variables = {
        **{name: value for name, value in without_key(os.environ).items() if not name.startswith("GIT_PUSH_OPTION_")},
        **{f"GIT_PUSH_OPTION_{number}": option for number, option in enumerate(entry.push_options)},
        "GIT_PUSH_OPTION_COUNT": str(len(entry.push_options)),
        "GITWAL_SEQUENCE": str(entry.sequence),
        "GITWAL_WHO": entry.who,
    }
    output = sys.stderr if as_json else None  # Standard output must hold nothing but JSON.
    finished = subprocess.run(
        hook, shell=True, input=to_bytes("".join(lines)), env=variables, stdout=output, check=False
    )
    return finished.returncode
