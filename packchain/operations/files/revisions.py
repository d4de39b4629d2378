"""Revisions as people type them: `v1`, `origin/main`, a short id, `main~2`, `v1^{}`."""

import re
from collections.abc import Iterable

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.records import Records
from packchain.errors import RefNotFound
from packchain.formats.segment_header import decode_segment_header, decode_shard
from packchain.text import printable

is_short_id = re.compile("[0-9a-f]{4,63}").fullmatch
# One suffix of a revision: `^{type}`, `^{}`, `~number` or `^number`.
_SUFFIX = re.compile(r"\^\{(|commit|tree|tag|object)\}|([~^])([0-9]{0,9})")
_LATEST_TIME = 4354819198  # The end of 2107, and the last time that a zip archive can hold.


def split_revision(revision: str) -> tuple[str, str]:
    """Split a revision into its base, which is a ref or an id, and the `~` and `^` suffixes after that."""
    base = re.split("[~^]", revision)[0]
    suffixes = revision[len(base) :]
    has_unknown_suffix = _SUFFIX.sub("", suffixes) != ""
    if has_unknown_suffix or "@{" in base:
        raise RefNotFound(
            f"'{printable(revision)}' is no revision that gitwal can read; use a ref or an id, with ~ or ^"
        )
    if base == "@":
        base = "HEAD"
    return base, suffixes


def apply_suffixes(reader: ObjectReader, id: str, suffixes: str, revision: str) -> str:
    """Follow the suffixes from an object, as `git rev-parse` does. `revision` is for the error message."""
    for wanted_type, operator, digits in _SUFFIX.findall(suffixes):
        if operator == "~":
            found = _ancestor(reader, id, int(digits or 1))
        elif operator == "^":
            found = _parent(reader, id, int(digits or 1))
        else:
            found = _peel_to(reader, id, wanted_type)
        if found is None:
            raise RefNotFound(f"'{printable(revision)}' leads nowhere, as there is no such parent or type; check it")
        id = found
    return id


def _ancestor(reader: ObjectReader, id: str, generations: int) -> str | None:
    """Resolve `id~generations`, which follows first parents."""
    commit = _peel_to(reader, id, "commit")
    if commit is None:
        return None
    for _ in range(generations):
        parents = reader.commit(commit).parents
        if not parents:
            return None
        commit = parents[0]
    return commit


def _parent(reader: ObjectReader, id: str, number: int) -> str | None:
    """Resolve `id^number`. Parents count from 1, and 0 is the commit itself."""
    commit = _peel_to(reader, id, "commit")
    if commit is None or number == 0:
        return commit
    parents = reader.commit(commit).parents
    return parents[number - 1] if number <= len(parents) else None


def _peel_to(reader: ObjectReader, id: str, wanted_type: str) -> str | None:
    """Resolve `id^{wanted_type}`. An empty type stands for the first object that is not a tag."""
    tags, peeled, type = reader.peel(id)
    if wanted_type == "object":
        return id
    if wanted_type == "tag":
        return id if tags else None
    if wanted_type in ("", type):
        return peeled
    if wanted_type == "tree" and type == "commit":
        return reader.commit(peeled).tree
    return None


def commit_time(reader: ObjectReader, id: str) -> int:
    """The committer's time in Unix seconds, kept within the years 1970 to 2107. A tree or a blob gives 0."""
    commit = _peel_to(reader, id, "commit")
    if commit is None:
        return 0
    return min(max(reader.commit(commit).time, 0), _LATEST_TIME)


def ids_starting_with(records: Records, chains: Iterable[str], prefix: str) -> set[str]:
    """Find the objects in these chains whose ids start with `prefix`. Reads only the index shards that can hold one."""
    found: set[str] = set()
    segments = Catalog(records, chains).read_all()
    for header in records.stream([segment.id for segment in segments], decode_segment_header):
        first = header.shard_for(prefix.ljust(64, "0"))
        last = header.shard_for(prefix.ljust(64, "f"))
        shards = [shard.id for shard in header.shards if shard.id in (first, last) or shard.first.startswith(prefix)]
        for index in (header.inline_index, *records.get_many(shards, decode_shard)):
            ids = (entry.id.hex() for entry in index)
            found.update(id for id in ids if id.startswith(prefix))
    return found
