"""A fast path for the refs of `state.yaml`, which have one line each and are nearly all of a large state.

Only valid refs in the usual spelling are known here. Any others, and all the rest of the document, are left to the
YAML library and to the checks in `state.py`.
"""

import os
import re
from collections.abc import Collection
from json.encoder import encode_basestring_ascii as json_string

from packchain.text import to_bytes, to_text

from . import plain_yaml
from .limits import MAX_REFS
from .names import are_ref_names
from .state import Ref, ref_document

_START = b"\nrefs:\n"
_NO_REFS = b"\nrefs: {}"
_END = b"\nlfs:\n"  # The key that follows the refs.
# YAML limits a key without quotes to 1,024 bytes.
_LONGEST_PLAIN_NAME = 255
_GIT_ID = "[0-9a-f]{40}(?:[0-9a-f]{24})?"
_LINE = "^  ([^:\n]*): {id: '(" + _GIT_ID + ")', (?:peeled: '(" + _GIT_ID + ")', )?chain: '([0-9a-f]{64})'}$"
_find_lines = re.compile(_LINE, re.MULTILINE).findall


class CheckedRefs(dict[str, Ref]):
    """Refs that are known to be valid. In a document, this stands in place of the mapping that YAML would give."""

    def as_json(self) -> str:
        """What `json.dumps` makes of that mapping, without spaces."""
        items = [
            f'{json_string(name)}:{{"id":"{id}","peeled":"{peeled}","chain":"{chain}"}}'
            if peeled
            else f'{json_string(name)}:{{"id":"{id}","chain":"{chain}"}}'
            for name, (id, chain, peeled) in self.items()
        ]
        return "{" + ",".join(items) + "}"


def dump(document: dict[str, object], refs: CheckedRefs) -> bytes:
    """Like `plain_yaml.dump`, for a document that holds these `refs`."""
    if not refs or not _need_no_quotes(refs):
        return plain_yaml.dump({**document, "refs": {name: ref_document(ref) for name, ref in refs.items()}})
    lines = [
        f"  {name}: {{id: '{id}', peeled: '{peeled}', chain: '{chain}'}}"
        if peeled
        else f"  {name}: {{id: '{id}', chain: '{chain}'}}"
        for name, (id, chain, peeled) in refs.items()
    ]
    return plain_yaml.dump({**document, "refs": {}}).replace(_NO_REFS, _START + to_bytes("\n".join(lines)), 1)


def load(data: bytes) -> object:
    """Like `plain_yaml.load`, but the value of `refs` may be `CheckedRefs`."""
    before, _, rest = data.partition(_START)
    lines, end, after = rest.rpartition(_END)
    refs = _parse(to_text(lines)) if end else None
    if refs:
        # The lines could be part of some long string. So the library parses the document with a random marker
        # instead of them: if it finds the marker as the value of `refs`, they were the refs.
        marker = "x" + os.urandom(8).hex()
        document = plain_yaml.load(before + _START + b"  " + marker.encode() + end + after)
        if isinstance(document, dict) and document.get("refs") == marker:
            return {**document, "refs": refs}
    return plain_yaml.load(data)


def _parse(lines: str) -> CheckedRefs | None:
    """Parse the refs' lines. Returns None if one is invalid or not in the usual spelling, or a name is repeated."""
    count = lines.count("\n") + 1
    if count > MAX_REFS:
        return None
    refs = CheckedRefs({name: Ref(id, chain, peeled or None) for name, id, peeled, chain in _find_lines(lines)})
    if len(refs) != count or not are_ref_names(refs) or not _need_no_quotes(refs):
        return None
    return refs


def _need_no_quotes(names: Collection[str]) -> bool:
    """Whether valid ref names can be keys as they are. None of them holds a space, a colon or a backslash."""
    return "".join(names).isprintable() and max(map(len, names)) <= _LONGEST_PLAIN_NAME
