"""Git's C-style quoting, which it uses for option values."""

import codecs
import re

from packchain.errors import InvalidInput
from packchain.text import printable, to_bytes, to_text

# Git's own escapes, less that of NUL. Python's decoder knows more.
_ESCAPE = r"""\\(?:[abfnrtv\\"]|(?!000)[0-3][0-7]{2})"""


def unquote(value: str) -> str:
    if len(value) < 2 or value[0] != '"' or value[-1] != '"':
        return value
    if re.search(r'["\\]', re.sub(_ESCAPE, "", value[1:-1])):
        raise InvalidInput(f"git sent a badly quoted value: {printable(value[:80])}")
    return to_text(codecs.escape_decode(to_bytes(value[1:-1]))[0])
