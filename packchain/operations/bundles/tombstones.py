"""The records by which git-remote-object-store hides a bundle.

That tool shares this layout. Its push keeps the ref's old bundle for a day, so that running fetches can end, and
names it in a file `gc/baseline-tomb-<uuid>.json`. Such a bundle is not a value of the ref.
"""

import json
from typing import NamedTuple

from packchain.errors import RemoteDamaged
from packchain.formats import fields
from packchain.formats.fields import Fields, Malformed
from packchain.stores.named_files import NamedFiles
from packchain.tasks import map_ahead

MAX_TOMBSTONES = 100_000
_FOLDER = "gc"
_PREFIX = "baseline-tomb-"
_READS_AT_ONCE = 16


class Tombstone(NamedTuple):
    """One such record."""

    file: str
    ref: str
    id: str


def read_tombstones(files: NamedFiles) -> dict[str, list[Tombstone]]:
    """All tombstones, by ref. A record that cannot be read hides nothing."""
    names = [f"{_FOLDER}/{entry.name}" for entry in files.entries(_FOLDER) if entry.name.startswith(_PREFIX)]
    if len(names) > MAX_TOMBSTONES:
        raise RemoteDamaged(
            f"the remote holds more than the limit of {MAX_TOMBSTONES:,} tombstones; run git-remote-object-store's gc"
        )
    by_ref: dict[str, list[Tombstone]] = {}
    for name, data in zip(names, map_ahead(files.read, names, _READS_AT_ONCE), strict=True):
        try:
            record = Fields(json.loads(data or b""))
            tombstone = Tombstone(name, record.get("ref_name", fields.ref_name), record.get("sha", fields.object_id))
        except (ValueError, RecursionError, Malformed):
            continue
        by_ref.setdefault(tombstone.ref, []).append(tombstone)
    return by_ref
