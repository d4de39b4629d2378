"""Getting files out of a remote without a clone."""

from collections.abc import Iterator
from typing import Annotated

import typer

import packchain
from packchain.streams import is_standard_output
from packchain.text import format_size, printable

from ..arguments import DEFAULT_REMOTE, Json, Output, Pointers, Remote
from ..bars import progress_bars
from ..output import explaining, show
from ..plain_cat import print_file
from ..registry import Section, command


@command(Section.READ_FILES, order=20)
def cat(
    remote: Remote,
    file: Annotated[str, typer.Argument(metavar="REV:PATH", help="REV is a ref or an id, as in main, v1 or HEAD~2.")],
    pointers: Pointers = False,
) -> None:
    """Print one file, byte for byte.

    Examples:
      gitwal cat main:README.md
      gitwal cat s3://bucket/project v1.2:src/app.py
    """
    print_file(remote, file, pointers=pointers)


@command(Section.READ_FILES, order=10, prints_when_quiet=True)
def ls(
    remote: Remote = DEFAULT_REMOTE,
    directory: Annotated[str, typer.Argument(metavar="[REV[:DIR]]", help="What to list.")] = "HEAD",
    recursive: Annotated[bool, typer.Option("--recursive", "-r", help="List every file beneath it.")] = False,
    long: Annotated[bool, typer.Option("--long", "-l", help="Show each file's size.")] = False,
    as_json: Json = False,
) -> None:
    """List a directory, as `git ls-tree` does.

    Paths are from the root.

    Examples:
      gitwal ls origin
      gitwal ls -r origin main:src
    """
    rev, _, path = directory.partition(":")
    with explaining(as_json), packchain.open_remote(remote) as opened:
        entries = opened.list_dir(rev or "HEAD", path, recursive=recursive, sizes=long)
        fields = [_entry_fields(entry, long) for entry in entries]
        show(fields, as_json, lambda _: _describe_entries(entries, long))


@command(Section.READ_FILES, order=30)
def archive(
    remote: Remote,
    rev: Annotated[
        str,
        typer.Argument(metavar="REV", help="A ref or an id, as in main, v1 or HEAD~2. REV:DIR takes one directory."),
    ],
    output: Output,
    format: Annotated[
        str | None, typer.Option("--format", help="zip, tar or tar.gz. [default: as the file's name ends]")
    ] = None,
    pointers: Pointers = False,
    as_json: Json = False,
) -> None:
    """Write one revision's files as a zip or tar archive.

    Examples:
      gitwal archive origin v1.2 -o project.tar.gz
      gitwal archive origin main:docs -o docs.zip
      gitwal archive origin main -o s3://builds/source.zip
    """
    with explaining(as_json), progress_bars() as progress:
        written = packchain.archive(remote, rev, output, format=format, lfs=not pointers, progress=progress)
    _show_export(written, as_json)


@command(Section.READ_FILES, order=40)
def bundle(*, remote: Remote = DEFAULT_REMOTE, output: Output, as_json: Json = False) -> None:
    """Write every ref as a stock git bundle.

    Examples:
      gitwal bundle origin -o project.bundle
      git clone --bundle-uri=project.bundle gitwal::s3://bucket/project
    """
    with explaining(as_json), progress_bars() as progress:
        written = packchain.bundle(remote, output, progress=progress)
    _show_export(written, as_json)


def _entry_fields(entry: packchain.TreeEntry, long: bool) -> dict[str, object]:
    """An entry for `--json`, which has a size only with `--long`."""
    fields = dict(vars(entry))
    if not long:
        del fields["size"]
    return fields


def _describe_entries(entries: list[packchain.TreeEntry], long: bool) -> Iterator[str]:
    """Yield the lines that `git ls-tree` would print."""
    for entry in entries:
        columns = f"{entry.mode:06o} {entry.type} {entry.id}"
        if long:
            size = "-" if entry.size is None else entry.size
            columns += f" {size:>7}"
        yield f"{columns}\t{printable(entry.path)}"


def _show_export(written: packchain.Export, as_json: bool) -> None:
    """Say what was written, unless the file itself went to standard output."""
    if not is_standard_output(written.output):
        show(written, as_json, lambda _: [f"Wrote {printable(written.output)} ({format_size(written.bytes)})."])
