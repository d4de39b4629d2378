"""The program that runs Pygments for one page. It reads a list of `Code` as JSON, and prints the tokens of each.

Some of its patterns take hours on the wrong text, and hold the interpreter's lock meanwhile. So it needs a process of
its own, which can be killed.
"""

import faulthandler
import json
import posixpath
import sys
from functools import cache

from pygments import lexers
from pygments.lexer import Lexer
from pygments.token import Comment, Generic, Keyword, Literal, Name, Operator, String, _TokenType, is_token_subtype
from pygments.util import ClassNotFound

from .limits import HIGHLIGHT_SECONDS

# The style sheet's class for each kind of token. The first that fits is taken.
_CLASSES = (
    (Comment.Preproc, "keyword"),
    (Comment.PreprocFile, "string"),
    (Comment, "comment"),
    (Keyword.Constant, "constant"),
    (Keyword, "keyword"),
    (Operator.Word, "keyword"),
    (String, "string"),
    (Literal.Scalar, ""),
    (Literal, "constant"),
    (Name.Function, "function"),
    (Name.Decorator, "function"),
    (Name.Class, "type-name"),
    (Name.Exception, "type-name"),
    (Name.Variable, "type-name"),
    (Name.Builtin, "constant"),
    (Name.Constant, "constant"),
    (Name.Attribute, "constant"),
    (Name.Tag, "tag"),
    (Generic.Inserted, "tag"),
    (Generic.Deleted, "keyword"),
    (Generic.Heading, "constant"),
    (Generic.Subheading, "constant"),
    (Generic.Prompt, "comment"),
)
_SNIFFED_LENGTH = 2000
_INTERPRETERS = ("bash", "sh", "zsh", "python", "perl", "ruby")


def main() -> None:
    faulthandler.dump_traceback_later(HIGHLIGHT_SECONDS, exit=True)  # In case the server is killed first.
    json.dump([_tokens(*code) for code in json.load(sys.stdin)], sys.stdout)


def _tokens(text: str, file_name: str, language: str) -> list[tuple[str, str]]:
    """Split the text into pairs of a class and a piece. Empty if the language is unknown."""
    lexer = _lexer_for_file(file_name, text) if file_name else _lexer_named(language)
    if lexer is None:
        return []
    return [(_class_of(type), piece) for type, piece in lexer.get_tokens(text)]


def _lexer_for_file(name: str, text: str) -> Lexer | None:
    try:
        return lexers.get_lexer_for_filename(name, text[:_SNIFFED_LENGTH], stripnl=False)
    except ClassNotFound:
        return _lexer_named(_interpreter_of(text))


@cache
def _lexer_named(language: str) -> Lexer | None:
    try:
        return lexers.get_lexer_by_name(language, stripnl=False)
    except ClassNotFound:
        return None


@cache
def _class_of(type: _TokenType) -> str:
    return next((css_class for kind, css_class in _CLASSES if is_token_subtype(type, kind)), "")


def _interpreter_of(text: str) -> str:
    """The language that a script's `#!` line names, or "" if there is none."""
    if not text.startswith("#!"):
        return ""
    words = text[:_SNIFFED_LENGTH].partition("\n")[0].split()
    programs = [posixpath.basename(word).rstrip("0123456789.") for word in words]
    return next((program for program in programs if program in _INTERPRETERS), "")


if __name__ == "__main__":
    main()
