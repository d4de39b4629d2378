"""Syntax highlighting, line by line. Code that is beyond a limit, or in no known language, comes back plain."""

import json
import subprocess
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from markupsafe import Markup, escape

from . import limits
from .rendering import visible

Tokens = Sequence[Sequence[str]]
"""Pairs of a class of the style sheet, which may be empty, and a piece of text."""

_CACHED_PAGES = 16


class Code(NamedTuple):
    """Text to highlight. Its language is told by a file's name, or else by a name as after a Markdown fence."""

    text: str
    file_name: str = ""
    language: str = ""


def highlight(codes: Sequence[Code]) -> list[list[Markup]]:
    """The lines of each piece of code as HTML. Give all the code of a page at once, since this starts a process."""
    codes = [code._replace(text=visible(code.text).removesuffix("\n") + "\n") for code in codes]
    worth_lexing = [code for code in codes if _is_worth_lexing(code)]
    tokens = dict(zip(worth_lexing, _lex(worth_lexing), strict=False))
    return [_as_lines(code.text, tokens.get(code, ())) for code in codes]


def _is_worth_lexing(code: Code) -> bool:
    if not (code.file_name or code.language) or len(code.text) > limits.MAX_HIGHLIGHTED_LENGTH:
        return False
    return max(map(len, code.text.split("\n"))) <= limits.MAX_HIGHLIGHTED_LINE_LENGTH


def _lex(codes: Sequence[Code]) -> list[Tokens]:
    """The tokens of each piece of code. Empty if Pygments fails or runs out of time."""
    if not codes:
        return []
    try:
        tokens: list[Tokens] = json.loads(_run_pygments(json.dumps(codes)))
    except (OSError, ValueError, subprocess.SubprocessError):
        return []
    return tokens


@lru_cache(_CACHED_PAGES)
def _run_pygments(request: str) -> bytes:
    command = [sys.executable, "-P", "-m", "packchain.pages.lexing"]
    return subprocess.check_output(
        command, input=request.encode(), stderr=subprocess.DEVNULL, timeout=limits.HIGHLIGHT_SECONDS
    )


def _as_lines(text: str, tokens: Tokens) -> list[Markup]:
    """Mark the text up. A token that spans lines gets an element in each."""
    if "".join(piece for _, piece in tokens) != text:  # There are none, or the lexer has altered the text.
        tokens = [("", text)]
    lines: list[list[str]] = [[]]
    for css_class, piece in tokens:
        for number, part in enumerate(piece.split("\n")):
            if number > 0:
                lines.append([])
            if part and css_class:
                lines[-1].append(f'<span class="{css_class}">{escape(part)}</span>')
            else:
                lines[-1].append(escape(part))
    return [Markup("".join(parts)) for parts in lines[:-1]]
