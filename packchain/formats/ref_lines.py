"""A short cut for the refs of `state.yaml`, which have one line each.

With 10,000 refs, this reads in 15 ms and writes in 5, where PyYAML takes 72 and 60. Only the usual spelling
is known here. Any other, and all the rest of the document, is left to the library.
"""

import os
import re
from collections.abc import Mapping

from packchain.text import to_bytes, to_text

from . import plain_yaml
from .limits import MAX_REFS

_START, _NO_REFS, _END = b"\nrefs:\n", b"\nrefs: {}", b"\nlfs:\n"
# If it is printable, such a name stands for itself as a key. YAML ends a plain key at 1,024 bytes.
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
    if end and (refs := _parse(to_text(lines))):
        # If the library finds this in their place, the lines were the refs and not part of some long string.
        marker = "x" + os.urandom(8).hex()
        document = plain_yaml.load(before + _START + b"  " + marker.encode() + end + after)
        if isinstance(document, dict) and document.get("refs") == marker:
            return {**document, "refs": refs}
    return plain_yaml.load(data)


def _line(name: str, ref: Mapping[str, object]) -> str:
    peeled = f"peeled: '{ref['peeled']}', " if "peeled" in ref else ""
    return f"  {name}: {{id: '{ref['id']}', {peeled}chain: '{ref['chain']}'}}"


def _parse(lines: str) -> RefDocuments | None:
    """None unless each line is a usual one, with a name of its own."""
    count = lines.count("\n") + 1
    if count > MAX_REFS:
        return None
    refs = {
        name: {"id": id, "peeled": peeled, "chain": chain} if peeled else {"id": id, "chain": chain}
        for name, id, peeled, chain in _find_lines(lines)
    }
    return refs if len(refs) == count and all(map(str.isprintable, refs)) else None
