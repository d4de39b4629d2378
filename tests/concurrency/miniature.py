"""Limits so low that a few small commits make pages, chunks, shards and a compaction that is due."""

import os

import pytest

_LIMITS = {
    "operations.compact.policy.DUE_SEGMENTS": 3,
    "chains.state.lfs_index.BATCH_LEAF_ENTRIES": 2,
    "chains.state.lfs_index.LEAF_ENTRIES": 2,
    "chains.write.manifest.PAGE_SEGMENTS": 2,
    "chains.write.segment.INLINE_INDEX_ENTRIES": 8,
    "chains.write.segment.HISTORY_CHUNK_BYTES": 2048,
    "chains.write.segment.JOINABLE_OBJECTS": 12,
    "chains.write.segment.SHARD_ENTRIES": 12,
    "chains.write.segment.SMALL_PACK_BYTES": 1500,
    "chains.write.segment.SNAPSHOT_CHUNK_BYTES": 1024,
    "chains.read.unpack.JOINABLE_OBJECTS": 12,
    "operations.compact.layout.LARGE_BRANCH_BYTES": 2048,
    "operations.compact.policy.DOUBTFUL_BYTES": 1024,
    "operations.fetch.selection.MOST_PICKED_COMMITS": 4,
    "git.thin_pack.ONE_PART_OBJECTS": 16,
    "operations.fetch.ways.LARGE_SEGMENT_BYTES": 2048,
    "chains.write.lfs_file.LARGEST_CHUNK_BYTES": 512,
    "chains.write.lfs_file._LARGEST_TAIL": 128,
}


def shrink_limits(monkeypatch: pytest.MonkeyPatch) -> None:
    for name, value in _LIMITS.items():
        monkeypatch.setattr(f"packchain.{name}", value)
    # The simulated clones are never corrupt, and this would start a git for each segment.
    monkeypatch.setattr("packchain.git.thin_pack.PackParts.check_ids", lambda *_: None)
    # So that the engine's scratch repositories make the same packs on every machine.
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", os.path.join(os.path.dirname(__file__), "gitconfig"))
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
