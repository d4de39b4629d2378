"""`gitwal man`: man pages, made from the commands' own help."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any

import typer

import packchain
from packchain.text import printable

from ..help import Page, common_option_rows, page_of
from ..output import show
from ..registry import Section, command, commands_by_section

_URLS = (
    ("gitwal::/path", "A folder, local or shared."),
    ("gitwal::s3://bucket/path", "A bucket. az:// and gs:// are Azure's and Google's."),
    ("gitwal::[user@]host:path", "A folder on an SSH host. ssh://[user@]host[:port]/path works too."),
    ("gitwal::dropbox://[account@]/path", "A folder in Dropbox."),
    ("gitwal::https://host/path", "Any of those behind a web server, for reading."),
)
_SETTINGS = (
    ("gitwal.keyFile, GITWAL_KEY_FILE", "The key of an encrypted remote. A first push with a key encrypts."),
    ("gitwal.keyCommand, GITWAL_KEY", "A command that prints the key, or the key itself."),
    ("gitwal.<prefix>.keyFile", "The key for all URLs or folders that start so."),
    ("gitwal.<URL prefix>.<option>", "A URL's option, such as endpoint or profile, for all URLs that start so."),
    ("gitwal.cacheSize, GITWAL_CACHE_SIZE", "The size of the disk cache; 0 turns it off."),
    ("GITWAL_TRACE", "1 shows requests, and where settings and credentials came from."),
)


@command(Section.LEARN)
def man(
    context: typer.Context,
    folder: Annotated[str, typer.Argument(metavar="[FOLDER]", help="By default ~/.local/share/man/man1.")] = "",
) -> None:
    """Install the man pages, for `git help remote-gitwal`.

    Examples:
      gitwal man
    """
    folder = folder or os.path.expanduser("~/.local/share/man/man1")
    os.makedirs(folder, exist_ok=True)
    _write_page(folder, "gitwal", _command_page(context.find_root().command))
    _write_page(folder, "git-remote-gitwal", _helper_page())
    show(None, False, lambda _: [f"Wrote gitwal.1 and git-remote-gitwal.1 to {printable(folder)}."])


def _write_page(folder: str, name: str, lines: Iterable[str]) -> None:
    with open(os.path.join(folder, f"{name}.1"), "w", encoding="utf-8", newline="\n") as file:
        file.write(f'.TH {name.upper()} 1 "" "gitwal {packchain.__version__}"\n')
        file.writelines(f"{line}\n" for line in lines)


def _command_page(group: Any) -> Iterator[str]:
    """Yield the roff lines of gitwal(1)."""
    yield from _opening("gitwal", "gitwal COMMAND [ARGUMENTS]", page_of(group).paragraphs)
    yield ".SH OPTIONS"
    yield from _table(common_option_rows())
    for section, declared in commands_by_section().items():
        yield f".SH {section.value.upper()}"
        for item in declared:
            yield from _subsection(item.name, page_of(group.commands[item.name]))
    yield ".SH SEE ALSO"
    yield _escaped("git-remote-gitwal(1)")


def _subsection(name: str, page: Page) -> Iterator[str]:
    yield ".SS " + _escaped(f"gitwal {name} {page.usage}")
    yield _escaped(" ".join(page.paragraphs))
    yield from _table([*page.arguments, *page.options])
    yield ".PP"
    yield ".nf"
    yield from map(_escaped, page.examples)
    yield ".fi"


def _helper_page() -> Iterator[str]:
    """Yield the roff lines of git-remote-gitwal(1)."""
    about = [
        "Push to and fetch from a remote that needs no server.",
        "Git starts this program for a gitwal:: URL. The first push creates the remote.",
    ]
    yield from _opening("git-remote-gitwal", "git clone gitwal::ADDRESS", about)
    yield ".SH URLS"
    yield from _table(_URLS)
    yield ".SH SETTINGS"
    yield from _table(_SETTINGS)
    yield ".SH SEE ALSO"
    yield _escaped("gitwal(1), gitremote-helpers(7)")


def _opening(name: str, synopsis: str, paragraphs: Sequence[str]) -> Iterator[str]:
    yield ".SH NAME"
    yield _escaped(f"{name} - {paragraphs[0]}")
    yield ".SH SYNOPSIS"
    yield _escaped(synopsis)
    yield ".SH DESCRIPTION"
    yield from map(_escaped, paragraphs[1:])


def _table(rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    for term, text in rows:
        yield ".TP"
        yield f"\\fB{_escaped(term)}\\fR"
        yield _escaped(text)


def _escaped(text: str) -> str:
    """Escape text for roff, and drop the backticks that mark code in the help."""
    return text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq").replace("`", "")
