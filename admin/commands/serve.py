"""`gitwal serve` and `gitwal token`."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated

import typer

import packchain
from packchain.text import parse_size

from ..output import explaining, mode, say


def serve(
    place: Annotated[str, typer.Argument(metavar="PLACE", help="A folder, or a prefix of a bucket.")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to listen.")] = "127.0.0.1:8418",
    users: Annotated[
        str | None, typer.Option(metavar="FILE", help="Ask for these users' tokens, and take pushes.")
    ] = None,
    hooks: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Holds pre-receive, update and post-receive.")
    ] = None,
    max_disk: Annotated[str | None, typer.Option(metavar="SIZE", help="For idle mirrors. [default: 10GiB]")] = None,
    max_transfers: Annotated[
        int | None, typer.Option(metavar="N", help="Clones and pushes at once. [default: 64]")
    ] = None,
) -> None:
    """Serve remotes over HTTP, to tools that cannot run a helper.

    Examples:
      gitwal serve /shared
      gitwal serve s3://bucket/team --users users --hooks hooks
    """

    def log(line: str) -> None:
        if mode.reports:
            with suppress(OSError):
                say(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {line}")

    with explaining(), suppress(KeyboardInterrupt):
        limit = None if max_disk is None else parse_size(max_disk)
        packchain.serve(
            place, listen=listen, users=users, hooks=hooks, max_disk=limit, max_transfers=max_transfers, log=log
        )
    log("stopped")


def token(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The user, as the log will name them.")],
    users: Annotated[str, typer.Option(metavar="FILE", help="The file that `serve` reads.")],
    write: Annotated[bool, typer.Option("--write", help="Let it push too.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="End all of this user's tokens.")] = False,
) -> None:
    """Make a token for `serve`, or revoke a user's.

    Examples:
      gitwal token --users users --write ci
      gitwal token --users users --revoke ci
    """
    with explaining():
        if revoke:
            packchain.revoke(users, name)
        else:
            print(packchain.token(users, name, write=write))
