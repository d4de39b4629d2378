"""Revisions as people type them: `v1`, `origin/main`, a short id, `main~2`, `v1^{}`."""

import re
from collections.abc import Iterable
from itertools import repeat

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.object_reader import ObjectReader
from packchain.chains.state.records import Records
from packchain.errors import RefNotFound
from packchain.formats.segment_header import decode_segment_header, decode_shard
from packchain.text import printable

is_short_id = re.compile("[0-9a-f]{4,63}").fullmatch
_STEP = re.compile(r"\^\{(|commit|tree|tag|object)\}|([~^])([0-9]{0,9})")


def split_revision(revision: str) -> tuple[str, str]:
    """The name or id, and the steps from there."""
    start = re.split("[~^]", revision)[0]
    if _STEP.sub("", steps := revision[len(start) :]) or "@{" in start:
        raise RefNotFound(
            f"'{printable(revision)}' is no revision that gitwal can read; use a ref or an id, with ~ or ^"
        )
    return "HEAD" if start == "@" else start, steps


def take_steps(reader: ObjectReader, id: str, steps: str, revision: str) -> str:
    nowhere = RefNotFound(f"'{printable(revision)}' leads nowhere, as there is no such parent or type; check it")
    for wanted, way, digits in _STEP.findall(steps):
        tags, peeled, type = reader.peel(id)
        if wanted in ("tag", "object"):
            if wanted == "tag" and not tags:
                raise nowhere
            continue
        id = peeled
        if type != "commit" and (way or wanted not in ("", type)):
            raise nowhere
        if wanted == "tree" and type == "commit":
            id = reader.commit(id).tree
        number = int(digits or 1) if way else 0
        for position in repeat(0, number) if way == "~" else [number - 1] * bool(number):
            if position >= len(parents := reader.commit(id).parents):
                raise nowhere
            id = parents[position]
    return id


def ids_starting_with(records: Records, chains: Iterable[str], prefix: str) -> set[str]:
    found: set[str] = set()
    segments = Catalog(records, chains).read_all()
    for header in records.stream([segment.id for segment in segments], decode_segment_header):
        first, last = (header.shard_for(prefix.ljust(64, digit)) for digit in "0f")
        shards = [shard.id for shard in header.shards if shard.id in (first, last) or shard.first.startswith(prefix)]
        for index in (header.front, *records.get_many(shards, decode_shard)):
            found.update(id for entry in index if (id := entry.id.hex()).startswith(prefix))
    return found
