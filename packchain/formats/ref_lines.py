"""A fast path for the refs of `state.yaml`, which have one line each.

With 10,000 refs, this reads in 15 ms and writes in 5, where PyYAML takes 72 and 60. Only the usual spelling
is known here. Any other, and all the rest of the document, is left to the library.
"""

import os
import re
from collections.abc import Mapping

from packchain.text import to_bytes, to_text

from . import plain_yaml
from .limits import MAX_REFS

_START = b"\nrefs:\n"
_NO_REFS = b"\nrefs: {}"
_END = b"\nlfs:\n"  # The key that follows the refs.
# A printable name of this form needs no quotes as a key. YAML limits such a key to 1,024 bytes.
_NAME = r"refs/[^\s:\\]{1,250}"
_LINE = "^  (" + _NAME + "): {id: '([0-9a-f]+)', (?:peeled: '([0-9a-f]+)', )?chain: '([0-9a-f]+)'}$"
_is_plain = re.compile(_NAME).fullmatch
_find_lines = re.compile(_LINE, re.MULTILINE).findall

RefDocuments = Mapping[str, Mapping[str, object]]


def dump(document: dict[str, object], refs: RefDocuments) -> bytes:
    """Like `plain_yaml.dump`, for a document that holds these `refs`."""
    if not refs or not all(name.isprintable() and _is_plain(name) for name in refs):
        return plain_yaml.dump(document)
    lines = to_bytes("\n".join(map(_line, refs, refs.values())))
    return plain_yaml.dump({**document, "refs": {}}).replace(_NO_REFS, _START + lines, 1)


def load(data: bytes) -> object:
    """Like `plain_yaml.load`."""
    before, _, rest = data.partition(_START)
    lines, end, after = rest.partition(_END)
    refs = _parse(to_text(lines)) if end else None
    if refs:
        # The lines could be part of some long string. So the library parses the document with a random marker
        # instead of them: if it finds the marker as the value of `refs`, they were the refs.
        marker = "x" + os.urandom(8).hex()
        document = plain_yaml.load(before + _START + b"  " + marker.encode() + end + after)
        if isinstance(document, dict) and document.get("refs") == marker:
            return {**document, "refs": refs}
    return plain_yaml.load(data)


def _line(name: str, ref: Mapping[str, object]) -> str:
    peeled = f"peeled: '{ref['peeled']}', " if "peeled" in ref else ""
    return f"  {name}: {{id: '{ref['id']}', {peeled}chain: '{ref['chain']}'}}"


def _parse(lines: str) -> RefDocuments | None:
    """Parse the refs' lines. Returns None if one is not in the usual spelling, or a name is repeated."""
    count = lines.count("\n") + 1
    if count > MAX_REFS:
        return None
    refs = {
        name: {"id": id, "peeled": peeled, "chain": chain} if peeled else {"id": id, "chain": chain}
        for name, id, peeled, chain in _find_lines(lines)
    }
    if len(refs) != count or not all(map(str.isprintable, refs)):
        return None
    return refs
