"""`gitwal watch`: post-receive without a server."""

import os
import subprocess
import sys
import time
from typing import Annotated

import typer

import packchain
from packchain.errors import warn
from packchain.text import to_bytes

from ..arguments import DEFAULT_REMOTE, Interval, Remote
from ..output import complain, explaining, print_json_line, show
from ..times import parse_seconds
from .history import describe_log

_LONGEST_PAUSE = 300


def watch(
    remote: Remote = DEFAULT_REMOTE,
    once: Annotated[bool, typer.Option("--once", help="Deliver what is new, and stop.")] = False,
    cursor: Annotated[str | None, typer.Option(metavar="FILE", help="Where to remember what was delivered.")] = None,
    command: Annotated[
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
        pause = parse_seconds(interval)
        if once and not cursor:
            warn("without --cursor, a single look has nothing to compare with")
        for entry in packchain.watch(remote, cursor=cursor, once=once, interval=pause, accept_gap=accept_gap):
            print_json_line(entry) if as_json else show([entry], False, describe_log)
            sys.stdout.flush()
            if command and entry.changes:
                _deliver(command, entry, None if once else pause, as_json)


def _deliver(command: str, entry: packchain.LogEntry, pause: float | None, keep_output_clean: bool) -> None:
    """Until the command succeeds, no later change is delivered and the cursor stays."""
    zeros = "0" * len(entry.changes[0].old or entry.changes[0].new or "")
    lines = to_bytes("".join(f"{item.old or zeros} {item.new or zeros} {item.ref}\n" for item in entry.changes))
    variables = {
        **{name: value for name, value in os.environ.items() if not name.startswith("GIT_PUSH_OPTION_")},
        **{f"GIT_PUSH_OPTION_{number}": option for number, option in enumerate(entry.push_options)},
        "GIT_PUSH_OPTION_COUNT": str(len(entry.push_options)),
        "GITWAL_SEQUENCE": str(entry.sequence),
        "GITWAL_WHO": entry.who,
    }
    output = sys.stderr if keep_output_clean else None
    while status := subprocess.run(
        command, shell=True, input=lines, env=variables, stdout=output, check=False
    ).returncode:
        problem = f"the command failed for change {entry.sequence}, with status {status}"
        if pause is None:
            complain(f"{problem}; mend it, and the next run delivers that change again")
            raise typer.Exit(1)
        complain(f"{problem}; trying again in {pause:g} seconds")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
