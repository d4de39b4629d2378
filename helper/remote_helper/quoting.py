"""Git's C-style quoting, which it uses for option values."""

import re

from packchain.errors import InvalidInput
from packchain.text import printable, to_bytes, to_text

# Git's own escapes, less that of NUL. Python's decoder knows more.
_ESCAPE = r"""\\(?:[abfnrtv\\"]|(?!000)[0-3][0-7]{2})"""


def unquote(value: str) -> str:
    """Decode a value that is in double quotes. Any other is returned as it is."""
    if len(value) < 2 or value[0] != '"' or value[-1] != '"':
        return value
    quoted = value[1:-1]
    without_escapes = re.sub(_ESCAPE, "", quoted)
    if '"' in without_escapes or "\\" in without_escapes:
        raise InvalidInput(f"git sent a badly quoted value: {printable(value[:80])}")
    # An octal escape is one byte. This codec makes it the character of that number, which Latin-1 turns back.
    return to_text(to_bytes(quoted).decode("unicode_escape").encode("latin-1"))
