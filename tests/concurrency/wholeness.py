"""Whether a stored state is whole. It reads the format by itself, and shares no code with the engine."""

import hashlib
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import yaml
import zstandard

from tests.concurrency.project import Project

_INDEX_RECORD_BYTES = 30
_ID_BYTES = 20


class Violation(AssertionError):
    """The engine broke a promise."""


class Loss(Violation):
    """A committed state lacks something that it needs."""


class Parts(NamedTuple):
    kind: str
    attachment: bytes
    body: bytes


@lru_cache(4096)
def take_apart(data: bytes) -> Parts:
    body_start = 8 + int.from_bytes(data[4:8], "little")
    label, _, attachment = data[8:body_start].partition(b"\n")
    return Parts(label.split()[2].decode(), attachment, zstandard.decompress(data[body_start:]))


def parse_state(data: bytes) -> dict[str, Any]:
    state: dict[str, Any] = yaml.load(data, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return state


def git_objects_of(objects: Mapping[str, bytes], segment: str) -> set[str]:
    header = take_apart(objects[segment])
    shards = json.loads(header.body)["shards"] if header.kind == "table" else []
    indexes = [header.attachment, *(take_apart(objects[shard["id"]]).body for shard in shards)]
    return {
        index[start : start + _ID_BYTES].hex()
        for index in indexes
        for start in range(1, len(index), _INDEX_RECORD_BYTES)
    }


class Walk:
    """Follows a state to every stored object that it needs, and raises `Loss` where one is absent."""

    def __init__(self, project: Project, objects: Mapping[str, bytes], state: Mapping[str, Any]) -> None:
        self.needed: set[str] = set()
        self._project = project
        self._objects = objects
        self._chains: dict[str, set[str]] = {}
        self.lfs_files = self._lfs_files(state["lfs"]["index"]) if "index" in state["lfs"] else set()
        self._opened: set[str] = set()
        for name, ref in state["refs"].items():
            self._check_ref(name, ref)
        self.segments = set(self._opened)
        """Those of the refs' own chains."""
        for name, ref in self._restorable_refs(state["log"]):
            self._check_ref(name, ref)
        for record in (*state["gc"]["tombstones"], *state["gc"]["sweeps"]):
            self._get(record["ids"])
        if "checkpoint" in state["log"]:
            self._get(state["log"]["checkpoint"])

    def _get(self, id: str) -> Parts:
        if id not in self._objects:
            raise Loss(f"a committed state needs the object {id}, which is not in the store")
        self.needed.add(id)
        return take_apart(self._objects[id])

    def _record(self, id: str) -> Any:
        return json.loads(self._get(id).body)

    def _check_ref(self, name: str, ref: Mapping[str, str]) -> None:
        revision = self._project.revisions[ref["id"]]
        if absent := revision.objects - self._git_objects(ref["chain"]):
            raise Loss(f"the chain of {name} at {revision.name} lacks the git object {min(absent)}")
        if absent := revision.lfs - self.lfs_files:
            raise Loss(f"{name} at {revision.name} points to the LFS file {min(absent)}, which is not in the store")

    def _restorable_refs(self, log: Mapping[str, Any]) -> list[tuple[str, Mapping[str, str]]]:
        refs = []
        id = log.get("entry")
        while id and (entry := self._record(id))["sequence"] >= log["floor"]:
            refs += [(name, ref) for name, change in entry["changes"].items() for ref in change.values() if ref]
            id = entry["previous"] if entry["sequence"] > log["floor"] else None
        return refs

    def _git_objects(self, chain: str) -> set[str]:
        if chain not in self._chains:
            page = self._record(chain)
            held = [self._segment(segment["id"]) for segment in page["segments"]]
            self._chains[chain] = set().union(*held, *map(self._git_objects, page["older"]))
        return self._chains[chain]

    def _segment(self, id: str) -> set[str]:
        self._opened.add(id)
        if self._get(id).kind == "table":
            table = self._record(id)
            for part in (*table["chunks"], *table["shards"]):
                self._get(part["id"])
        return git_objects_of(self._objects, id)

    def _lfs_files(self, id: str) -> set[str]:
        node = self._record(id)
        files = {oid: self._get(entry["file"]) for oid, entry in node["entries"].items() if entry["file"]}
        for oid, file in files.items():
            chunks = [self._get(chunk["id"]).body for chunk in json.loads(file.attachment)["chunks"]]
            if hashlib.sha256(b"".join([*chunks, file.body])).hexdigest() != oid:
                raise Loss(f"the LFS file {oid} is stored with other content")
        return set(files).union(*map(self._lfs_files, node["children"].values()))
