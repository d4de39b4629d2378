"""The subset of YAML that the state uses: mappings, lists, strings and whole numbers.

Built on PyYAML's events, not its loader. That is several times faster, never retypes a name, and lets
aliases and deep nesting be refused before they cost anything.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import yaml

from packchain.text import printable, to_bytes, to_text

from .fields import Malformed, number
from .limits import MAX_STATE_DEPTH, MAX_STATE_NODES, MAX_STATE_TEXT

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_is_number = re.compile("0|[1-9][0-9]{0,18}").fullmatch
_escapes = re.compile(rb"\\x([0-9a-f]{2})")
# From this depth on a mapping is written in braces, so that each ref takes one line.
_FLOW_DEPTH = 2
_BLOCK_MAPPING = yaml.MappingStartEvent(anchor=None, tag=None, implicit=True, flow_style=False)
_FLOW_MAPPING = yaml.MappingStartEvent(anchor=None, tag=None, implicit=True, flow_style=True)
_MAPPING_END = yaml.MappingEndEvent()


def dump(document: dict[str, object]) -> bytes:
    """Write a document as YAML.

    Strings are quoted, so that any YAML reader keeps `1.10` and `no` as strings. What is not printable UTF-8 is
    spelt `\\xNN`. No ref name holds a backslash, so that is unambiguous.
    """
    events: list[yaml.Event] = [yaml.StreamStartEvent(), yaml.DocumentStartEvent()]
    _add_events(events, document, 0)
    events += [yaml.DocumentEndEvent(), yaml.StreamEndEvent()]
    if len(events) > MAX_STATE_NODES:
        raise _too_many_values()
    text: str = yaml.emit(events, Dumper=_Dumper, allow_unicode=True, width=1 << 20)
    return text.encode()


def _add_events(events: list[yaml.Event], value: object, depth: int) -> None:
    if isinstance(value, str):
        events.append(_scalar(value, style="'"))
    elif isinstance(value, dict):
        events.append(_FLOW_MAPPING if depth >= _FLOW_DEPTH else _BLOCK_MAPPING)
        for key, item in value.items():
            events.append(_scalar(key, style=""))
            _add_events(events, item, depth + 1)
        events.append(_MAPPING_END)
    elif isinstance(value, list | tuple):
        events.append(yaml.SequenceStartEvent(anchor=None, tag=None, implicit=True, flow_style=False))
        for item in value:
            _add_events(events, item, depth + 1)
        events.append(yaml.SequenceEndEvent())
    else:
        events.append(_scalar(str(number(value)), style=""))


@lru_cache(64)  # Each ref repeats the same keys, and often the same chain.
def _scalar(value: str, style: str) -> yaml.ScalarEvent:
    return yaml.ScalarEvent(anchor=None, tag=None, implicit=(True, True), value=printable(value), style=style)


def load(data: bytes) -> object:
    """Parse one YAML document. Raises `Malformed` for anything outside the subset or beyond the state's limits."""
    loader = None
    try:
        loader = _Loader(data)
        return _build(iter(loader.get_event, None))
    except (yaml.YAMLError, ValueError, OverflowError):  # Without libyaml, `"\UFFFFFFFF"` gives the last two.
        raise Malformed("is not valid YAML") from None
    finally:
        if loader:
            loader.dispose()


def _build(events: Iterator[yaml.Event]) -> object:
    """Assemble the document from the parser's events."""
    documents: list[object] = []
    # The items so far of each collection that has begun and not ended, innermost last.
    open_nodes = [documents]
    for event in islice(events, MAX_STATE_NODES):
        if isinstance(event, yaml.ScalarEvent):
            open_nodes[-1].append(_value(event))
        elif isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([])
            if len(open_nodes) > MAX_STATE_DEPTH + 1:
                raise Malformed(f"nests deeper than the limit of {MAX_STATE_DEPTH}")
        elif isinstance(event, yaml.CollectionEndEvent):
            items = open_nodes.pop()
            open_nodes[-1].append(_mapping(items) if isinstance(event, yaml.MappingEndEvent) else items)
        elif isinstance(event, yaml.AliasEvent):
            raise Malformed("uses a YAML alias, which gitwal does not accept")
    if next(events, None):
        raise _too_many_values()
    if not documents:
        raise Malformed("is empty")
    if len(documents) > 1:
        raise Malformed("holds several YAML documents")
    return documents[0]


def _too_many_values() -> Malformed:
    return Malformed(f"holds more than the limit of {MAX_STATE_NODES:,} values")


def _value(event: yaml.ScalarEvent) -> str | int:
    """Read a scalar: unquoted digits as a number, and all else as a string with its escapes undone."""
    value: str = event.value
    if len(value) > MAX_STATE_TEXT:
        raise Malformed(f"holds a value beyond the limit of {MAX_STATE_TEXT:,} characters")
    if not event.style and value.isdigit() and _is_number(value):
        return int(value)
    if "\\" in value:
        return to_text(_escapes.sub(lambda escape: bytes.fromhex(escape[1].decode()), to_bytes(value)))
    return value


def _mapping(items: list[object]) -> dict[object, object]:
    """Make a mapping from alternating keys and values."""
    keys = items[::2]
    if set(map(type, keys)) <= {str}:
        mapping = dict(zip(keys, items[1::2], strict=True))
        if len(mapping) == len(keys):
            return mapping
    raise Malformed("has a key that is repeated or is not a name")
