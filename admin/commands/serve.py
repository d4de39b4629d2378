"""`gitwal serve` and `gitwal token`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated

import typer

import packchain
from packchain.text import parse_duration, parse_size, printable

from ..arguments import Json
from ..output import explaining, local_time, mode, print_json, say, table
from ..registry import Section, command
from ..times import parse_seconds


@command(Section.SERVE, order=10)
def serve(
    place: Annotated[str, typer.Argument(metavar="PLACE", help="A folder, or a prefix of a bucket.")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to listen.")] = "127.0.0.1:8418",
    users: Annotated[
        str | None, typer.Option(metavar="FILE", help="Ask for these users' tokens, and take pushes.")
    ] = None,
    public: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Let anyone read these remotes. It can be repeated.")
    ] = None,
    public_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Where clients reach the gateway, for the links to LFS files.")
    ] = None,
    hooks: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Holds pre-receive, update and post-receive.")
    ] = None,
    hook_timeout: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Kill a hook that takes longer. [default: 60s]")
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
      gitwal serve /shared --users users --public 'open/*'
    """
    with explaining(), suppress(KeyboardInterrupt):
        packchain.serve(
            place,
            listen=listen,
            users=users,
            public=public or (),
            public_url=public_url,
            hooks=hooks,
            hook_timeout=None if hook_timeout is None else parse_seconds(hook_timeout),
            max_disk=None if max_disk is None else parse_size(max_disk),
            max_transfers=max_transfers,
            log=_log_unless_quiet,
            log_failure=_log,
        )
    _log_unless_quiet("stopped")


@command(Section.SERVE, order=20, prints_when_quiet=True)
def token(
    users: Annotated[str, typer.Option(metavar="FILE", help="The file that `serve` reads.")],
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The user, as the log will name them.")] = None,
    write: Annotated[bool, typer.Option("--write", help="Let it push too.")] = False,
    remote: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Limit it to these remotes. It can be repeated.")
    ] = None,
    ref: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Limit its pushes to these refs. It can be repeated.")
    ] = None,
    expires: Annotated[str | None, typer.Option(metavar="DURATION", help="End it after so long, like 90d.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the tokens of everyone, or of NAME.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="End all of this user's tokens.")] = False,
    id: Annotated[str | None, typer.Option("--id", metavar="ID", help="With --revoke, end only this token.")] = None,
    as_json: Json = False,
) -> None:
    """Make, list or revoke the tokens for `serve`.

    Examples:
      gitwal token --users users --write alice
      gitwal token --users users --write --remote app --ref 'ci/*' --expires 90d ci
      gitwal token --users users --list
      gitwal token --users users --revoke ci
    """
    is_limited = bool(remote or ref) or expires is not None
    with explaining(as_json):
        if listing and revoke:
            raise packchain.InvalidInput("--list and --revoke do not go together; give one of them")
        if (listing or revoke) and is_limited:
            raise packchain.InvalidInput("--remote, --ref and --expires are for a new token; pick an old one by --id")
        if id is not None and not revoke:
            raise packchain.InvalidInput("--id picks the token to revoke; add --revoke")

        if listing:
            _print_tokens(packchain.tokens(users, name), as_json)
        elif name is None:
            raise packchain.InvalidInput("no user is named; give a NAME, or --list")
        elif revoke:
            revoked = packchain.revoke(users, name, id=id)
            if as_json:
                print_json(revoked)
        else:
            lifetime = None if expires is None else parse_duration(expires)
            secret = packchain.token(users, name, write=write, remotes=remote or (), refs=ref or (), expires=lifetime)
            _print_new_token(name, secret, as_json)
            if is_limited and not mode.quiet:
                say("note: a gateway of release 1.1.0 refuses this token, as it knows no limits")


def _log(line: str) -> None:
    with suppress(OSError):  # A full disk under the log must not fail the request.
        say(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {line}")


def _log_unless_quiet(line: str) -> None:
    if not mode.quiet:
        _log(line)


def _print_new_token(name: str, secret: str, as_json: bool) -> None:
    if as_json:
        print_json({"name": name, "token": secret})
    else:
        print(secret)


def _print_tokens(tokens: Sequence[packchain.Token], as_json: bool) -> None:
    if as_json:
        print_json(tokens)
    else:
        print(*table(list(_token_rows(tokens))), sep="\n")


def _token_rows(tokens: Sequence[packchain.Token]) -> Iterator[Sequence[str]]:
    yield "ID", "NAME", "RIGHT", "REMOTES", "REFS", "EXPIRES"
    for item in tokens:
        expiry = local_time(item.expires) if item.expires else "never"
        yield (
            item.id,
            item.name,
            "write" if item.write else "read",
            printable(", ".join(item.remotes)) or "all",
            printable(", ".join(item.refs)) or "all",
            f"{expiry} (expired)" if item.expired else expiry,
        )
