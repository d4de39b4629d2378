"""`gitwal copy` and `gitwal remotes`."""

import sys
from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.text import plural, printable, to_bytes
from packchain.wording import some_of

from ..arguments import Json
from ..bars import progress_bars
from ..exits import DAMAGED
from ..output import amount, explaining, mode, show
from ..registry import Section, command


@command(Section.START, order=20)
def copy(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="Any git URL, or a gitwal remote.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="A new gitwal remote, or an earlier copy.")],
    to_key_file: Annotated[str | None, typer.Option(metavar="FILE", help="Encrypt the copy with this key.")] = None,
    decrypt: Annotated[bool, typer.Option("--decrypt", help="Do not encrypt the copy, though a key is set.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Follow refs that the source has forced or deleted.")] = False,
    as_json: Json = False,
) -> None:
    """Import a repository, or change a remote's engine or key.

    Examples:
      gitwal copy https://example.com/project.git /shared/project
      gitwal copy --to-key-file new.key /shared/old /shared/new
    """
    with explaining(as_json), progress_bars() as progress:
        report = packchain.copy(
            source, target, to_key_file=to_key_file, decrypt=decrypt, force=force, progress=progress
        )
    if report.missing_lfs:
        mode.reports = True  # Even under --quiet.
    show(report, as_json, _describe_copy)
    raise typer.Exit(DAMAGED if report.missing_lfs else 0)


@command(Section.LOOK, order=40, prints_when_quiet=True)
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


def _describe_copy(report: packchain.CopyReport) -> Iterator[str]:
    files = f" and {amount(report.lfs, 'LFS file')}" if report.lfs.objects else ""
    yield f"Copied and verified {plural(report.refs, 'ref')}{files}."
    if report.forced:
        yield f"Forced, as in the source: {some_of(report.forced)}."
    if report.dropped:
        yield f"Deleted, as in the source: {some_of(report.dropped)}."
    encryption = "encrypted" if report.encrypted else "not encrypted"
    yield f"{report.url} uses the {report.engine} engine, and is {encryption}."
    if report.missing_lfs:
        lost = plural(len(report.missing_lfs), "LFS file")
        yield f"The source did not give {lost}; run `git lfs push --all` where they are."
