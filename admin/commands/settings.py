"""Creating a remote, and changing its settings."""

import re
from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.errors import warn
from packchain.text import format_duration, format_size, parse_duration, parse_size, plural, printable

from ..arguments import DEFAULT_REMOTE, Branch, Json, Pattern, Remote
from ..output import explaining, show
from ..registry import Section, command

_SHOWN_REFS = 10
_NO_LIMIT = ("none", "off")
# A smaller quota with no unit was probably meant in megabytes or gigabytes.
_SMALLEST_LIKELY_QUOTA = 1 << 20


@command(Section.START, order=10)
def init(
    remote: Remote = DEFAULT_REMOTE,
    encrypt: Annotated[
        bool, typer.Option("--encrypt", help="Encrypt with the key in GITWAL_KEY_FILE or gitwal.keyFile.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Create an empty remote.

    Examples:
      gitwal init /shared/project
      GITWAL_KEY_FILE=team.key gitwal init --encrypt s3://bucket/project
    """

    def describe(settings: packchain.RemoteSettings) -> Iterator[str]:
        lead = "Created a new remote" if settings.created else "There is a remote already"
        encryption = "encrypted" if settings.encrypted else "not encrypted"
        yield f"{lead} at {settings.url}, {encryption}."

    with explaining(as_json):
        show(packchain.init(remote, encrypt=encrypt), as_json, describe)


@command(Section.CHANGE, order=40)
def protect(remote: Remote, pattern: Pattern, as_json: Json = False) -> None:
    """Refuse forced pushes to, and deletions of, matching refs.

    Examples:
      gitwal protect origin main
      gitwal protect origin 'release/*'
    """

    def describe(settings: packchain.RemoteSettings) -> Iterator[str]:
        yield from describe_protected(settings)
        if settings.matched:
            shown = list(settings.matched[:_SHOWN_REFS])
            if len(settings.matched) > _SHOWN_REFS:
                shown.append("...")
            yield printable(f"'{pattern}' matches {plural(len(settings.matched), 'ref')} today: {', '.join(shown)}")

    with explaining(as_json):
        show(packchain.protect(remote, pattern), as_json, describe)


@command(Section.CHANGE, order=50)
def unprotect(remote: Remote, pattern: Pattern, as_json: Json = False) -> None:
    """Remove a pattern that `protect` added.

    Examples:
      gitwal unprotect origin 'release/*'
    """
    with explaining(as_json):
        show(packchain.unprotect(remote, pattern), as_json, describe_protected)


@command(Section.CHANGE, order=30)
def set_head(remote: Remote, branch: Branch, as_json: Json = False) -> None:
    """Choose the branch that a clone checks out.

    Examples:
      gitwal set-head origin trunk
    """
    with explaining(as_json):
        show(packchain.set_head(remote, branch), as_json, lambda now: [f"HEAD: {printable(now.head or '')}"])


@command(Section.CHANGE, order=60)
def quota(
    remote: Remote = DEFAULT_REMOTE,
    size: Annotated[str | None, typer.Argument(metavar="[SIZE]", help="Such as 500M or 2GiB; none lifts it.")] = None,
    as_json: Json = False,
) -> None:
    """Show or set the size beyond which pushes are refused.

    Examples:
      gitwal quota origin 2GiB
      gitwal quota origin none
    """
    with explaining(as_json):
        limit = None if size is None else _parse_quota(size)
        settings = packchain.quota(remote, limit)
        # The library has warned already of a quota that is used up.
        if size and size.isdigit() and limit and settings.used < limit < _SMALLEST_LIKELY_QUOTA:
            warn(f"{size} has no unit, so it counts bytes; if that is not meant, write it like {size}M")
        show(settings, as_json, describe_quota)


@command(Section.CHANGE, order=70)
def retention(
    remote: Remote = DEFAULT_REMOTE,
    duration: Annotated[str | None, typer.Argument(metavar="[DURATION]", help="Such as 30d; none lifts it.")] = None,
    as_json: Json = False,
) -> None:
    """Show or set how long every change can be undone.

    While one is set, release 1.0.0 can only read the remote.

    Examples:
      gitwal retention origin 30d
      gitwal retention origin none
    """
    with explaining(as_json):
        seconds = None if duration is None else _parse_retention(duration)
        show(packchain.retention(remote, seconds), as_json, describe_retention)


def _parse_quota(text: str) -> int:
    """Read a quota in bytes. 0 lifts the quota."""
    if text.lower() in _NO_LIMIT:
        return 0
    size = parse_size(text)
    if size == 0 and re.search("[1-9]", text):  # As in `0.5`, which must not round down to no quota at all.
        raise packchain.InvalidInput(f"'{printable(text)}' is less than a byte; add a unit, as in 0.5GiB")
    return size


def _parse_retention(text: str) -> int:
    """Read a retention in seconds. 0 lifts the retention."""
    if text.lower() in (*_NO_LIMIT, "0"):
        return 0
    return parse_duration(text)


def describe_retention(settings: packchain.RemoteSettings) -> Iterator[str]:
    yield f"Retention: {format_duration(settings.retention) if settings.retention else 'none'}"


def describe_protected(settings: packchain.RemoteSettings) -> Iterator[str]:
    yield f"Protected: {printable(', '.join(settings.protected)) or 'nothing'}"


def describe_quota(settings: packchain.RemoteSettings) -> Iterator[str]:
    yield f"Quota: {format_size(settings.quota) if settings.quota else 'none'}; {format_size(settings.used)} used"
