"""`gitwal browse`."""

from contextlib import suppress
from typing import Annotated

import typer

import packchain

from ..arguments import DEFAULT_REMOTE, Remote
from ..output import explaining, mode, say
from ..registry import Section, command


@command(Section.LOOK, order=25, prints_when_quiet=True)
def browse(
    remote: Remote = DEFAULT_REMOTE,
    no_open: Annotated[bool, typer.Option("--no-open", help="Only print the address.")] = False,
) -> None:
    """Look at a remote in your browser.

    It serves the pages to this machine until Ctrl-C. Their address holds a secret, so keep it to yourself.

    Examples:
      gitwal browse
      gitwal browse --no-open s3://bucket/project
    """
    with explaining(), suppress(KeyboardInterrupt):
        packchain.browse(remote, open_browser=not no_open, on_ready=_announce, log_failure=say)


def _announce(url: str) -> None:
    print(url, flush=True)
    if not mode.quiet:
        say("Serving the pages at that address; Ctrl-C stops it.")
