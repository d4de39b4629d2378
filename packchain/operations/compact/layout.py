"""The shape that compaction gives a remote, worked out in a scratch repository that holds all of it.

Refs that are likely to live and die together share a *layer*, and each layer becomes one chain:

    each large branch's own commits        pull request heads, notes and the like
    the pool: small branches, and what several branches share
    the trunk: HEAD, and the tags in its history

A layer keeps those of its segments that are large and mostly alive, and gets one new segment for the rest.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from packchain.chains.read.catalog import git_object_lost
from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.read.unpack import can_filter_by_type
from packchain.formats.manifest import Segment
from packchain.formats.names import BRANCHES, TAGS
from packchain.formats.segment_header import decode_segment_header
from packchain.formats.state import Ref
from packchain.git.history import (
    NewCommits,
    added_bytes,
    disk_size,
    exact_exclusions,
    find_new_commits,
    find_shared,
    maybe_unreached,
    objects_of,
    unreached,
)
from packchain.git.repository import EMPTY_TREES, Repository

LARGE_BRANCH_BYTES = 256 << 10
MOST_LARGE_BRANCHES = 100
# A segment is kept only if no more than this share of it is dead or is stored twice.
TOLERATED_WASTE = 0.2
# Git looks for a thin pack's delta bases at only a few of the commits that it builds on. So more refs than this,
# each forked somewhere else, pack well only together with the history beneath them.
_MOST_THIN_REFS = 100
_TOLERATED_REPEAT_BYTES = 64 << 10
_LEAST_BORROWED_BYTES = 16 << 10
# Judging a segment costs several walks, so a layer gives up after this many have failed.
_MOST_REJECTED_SEGMENTS = 8

Refs = Mapping[str, Ref]


@dataclass(eq=False)
class Layer:
    """One chain as compaction will leave it."""

    kept: list[Segment]
    """The segments that stay as they are, oldest first."""
    new_commits: NewCommits
    """What its new segment must hold."""
    haves: set[str]
    """Objects that together reach all that it and the layers beneath it hold."""
    parents: list["Layer"] = field(default_factory=list)
    """The layers that its chain builds on."""
    refs: dict[str, Ref] = field(default_factory=dict)
    """The refs that will point to its chain."""


class _SideRefs(NamedTuple):
    """The refs that the trunk does not hold, and how they are to be grouped."""

    refs: Refs
    pooled: list[str]
    """The tips of the pool."""
    large_branches: list[str]
    """The tips that each get a layer of their own."""
    others: list[str]
    """The tips of the refs that are neither branches nor tags. They share one layer."""


class Layout:
    """Plans the layers for some refs. It only reads, and `rewrite.py` stores what it has planned."""

    def __init__(self, source: Repository, stats: ChainStats, refs: Refs, *, may_keep: bool) -> None:
        """`source` holds all the refs' segments. Without `may_keep`, every segment is rewritten."""
        self._source = source
        self._stats = stats
        self._refs = refs
        self._may_keep = may_keep
        self._layers: list[Layer] = []
        self._unassigned = dict(refs)
        self._head_id = ""
        # Objects of the upper layers that HEAD's history has too, as after a squash or a rebase.
        self._also_in_head: set[bytes] = set()

    def plan(self, head: str, base: Sequence[Segment]) -> list[Layer]:
        """Plan the layers, and return each after those beneath it.

        `head` names the ref that the trunk is for. `base` are the oldest of its segments, which are kept unexamined.
        """
        self._check_refs_are_present()
        head_ref = self._refs[head]
        self._head_id = head_ref.id

        trunk_tips = [head_ref.id, *self._tags_in_history_of(head_ref)]
        # The live commits of other refs count as no waste: a base is never rewritten only to part them from HEAD's.
        kept = self._segments_to_keep(self._stats.segments(head_ref.chain), trunk_tips, set(), _ids(self._refs), base)
        trunk_haves = exact_exclusions(self._source, _ids(self._refs), {*trunk_tips, *_tips(kept)})
        side = self._group_side_refs(trunk_haves)
        if not kept and self._are_stored_with_head(side, head_ref, trunk_haves):
            trunk_tips += [*side.pooled, *side.others]
            side = side._replace(pooled=[])

        trunk = self._add_layer(kept, trunk_tips, [])
        self._assign(trunk, self._held_by(self._unassigned, trunk.haves))
        self._note_objects_also_in_head(trunk)

        lower_layers = [trunk]
        if side.pooled:
            pool = self._add_upper_layer(side.pooled, self._unassigned, lower_layers)
            self._assign(pool, self._held_by(self._unassigned, pool.haves))
            lower_layers.append(pool)

        for tip in side.large_branches:
            self._add_top_layer({tip}, lower_layers)
        self._add_top_layer(set(side.others), lower_layers)

        assert not self._unassigned
        return [layer for layer in self._layers if layer.kept or layer.new_commits.tips or layer.refs]

    # Which refs go together

    def _check_refs_are_present(self) -> None:
        ids = set(_ids(self._refs))
        lost = ids - self._source.present(ids) - EMPTY_TREES
        if lost:
            raise git_object_lost(min(lost))

    def _tags_in_history_of(self, head: Ref) -> list[str]:
        tags = _under(TAGS, self._refs)
        reached = self._reached({tag.target for tag in tags.values()}, {head.id})
        return [tag.id for tag in tags.values() if tag.target in reached]

    def _group_side_refs(self, trunk_haves: set[str]) -> _SideRefs:
        refs = _without(self._refs, self._held_by(self._refs, trunk_haves))
        branches = _under(BRANCHES, refs)
        tags = _under(TAGS, refs)
        others = _without(refs, {*branches, *tags})

        branch_tips = list(dict.fromkeys(_ids(branches)))
        groups = [[tip] for tip in branch_tips]
        groups.append([ref.target for ref in tags.values()])
        groups.append([ref.target for ref in others.values()])
        shared = find_shared(self._source, groups, trunk_haves)

        large_branches = self._find_large(branch_tips, {*trunk_haves, *shared})
        small_branches = [tip for tip in branch_tips if tip not in large_branches]
        return _SideRefs(refs, [*shared, *small_branches, *_ids(tags)], large_branches, _ids(others))

    def _find_large(self, branch_tips: list[str], haves: set[str]) -> list[str]:
        """The branches that add enough to deserve a layer each. There may be thousands, so this goes by halves."""
        total = added_bytes(self._source, branch_tips, haves)
        least = max(LARGE_BRANCH_BYTES, total / MOST_LARGE_BRANCHES)
        sizes: dict[str, int] = {}
        groups = [(branch_tips, total)]
        while groups and len(sizes) <= MOST_LARGE_BRANCHES:
            group, size = groups.pop()
            if size < least:
                continue
            if len(group) == 1:
                sizes[group[0]] = size
                continue
            middle = len(group) // 2
            for half in (group[:middle], group[middle:]):
                groups.append((half, added_bytes(self._source, half, haves)))
        # Branches can hold the same files without sharing a commit. Layers of their own would store those twice.
        size_together = added_bytes(self._source, sizes, haves)
        if sum(sizes.values()) > 1.1 * size_together + _TOLERATED_REPEAT_BYTES:
            return []
        return sorted(sizes)

    def _are_stored_with_head(self, side: _SideRefs, head: Ref, trunk_haves: set[str]) -> bool:
        """Whether there are many small refs, and HEAD's chain holds most of them already, as after a mirror push."""
        small = set(_ids(side.refs)).difference(side.large_branches)
        if len(small) <= _MOST_THIN_REFS:
            return False
        beyond_trunk = added_bytes(self._source, small, trunk_haves)
        beyond_chain = added_bytes(self._source, small, trunk_haves | _tips(self._stats.segments(head.chain)))
        return beyond_chain <= beyond_trunk / 2

    def _held_by(self, refs: Refs, haves: set[str]) -> Refs:
        """Those of the refs whose objects the haves reach."""
        reached = self._reached(set(_ids(refs)), haves)
        return {name: ref for name, ref in refs.items() if ref.id in reached}

    def _reached(self, ids: set[str], haves: set[str]) -> set[str]:
        """Those of the objects that the haves reach. One that is no commit counts only if it is a have itself."""
        others = ids - haves
        commits = others & self._source.present_commits(others)
        return (ids & haves) | (commits - unreached(self._source, commits, haves))

    def _assign(self, layer: Layer, refs: Refs) -> None:
        layer.refs = dict(refs)
        self._unassigned = _without(self._unassigned, refs)

    # Building the layers

    def _add_top_layer(self, tips: set[str], lower_layers: list[Layer]) -> None:
        """Add a layer for the refs at these tips, unless lower layers hold them all."""
        refs = {name: ref for name, ref in self._unassigned.items() if ref.id in tips}
        if refs:
            layer = self._add_upper_layer(_ids(refs), refs, lower_layers)
            self._assign(layer, refs)

    def _add_upper_layer(self, tips: Sequence[str], refs: Refs, lower_layers: list[Layer]) -> Layer:
        """Add a layer above the trunk. It may keep segments from the present chains of `refs`."""
        candidates = self._stats.segments(*(ref.chain for ref in refs.values()))
        kept = self._segments_to_keep(candidates, tips, lower_layers[-1].haves, live=tips)
        return self._add_layer(kept, tips, lower_layers)

    def _add_layer(self, kept: list[Segment], tips: Sequence[str], lower_layers: list[Layer]) -> Layer:
        """Add a layer that holds the tips: in the lower layers, in the kept segments, or else in a new one."""
        haves = _tips(kept)
        if lower_layers:
            haves |= lower_layers[-1].haves
        missing = [id for id in dict.fromkeys(tips) if id not in haves]
        haves = exact_exclusions(self._source, missing, haves)
        missing_tips = [tip for tip in self._source.resolve(missing) if tip]
        new_commits = self._borrow_from_head(find_new_commits(self._source, missing_tips, haves))
        prerequisites = new_commits.prerequisites.union(*(segment.prerequisites for segment in kept))
        layer = Layer(kept, new_commits, haves.union(tips), self._find_parents(prerequisites, lower_layers))
        self._layers.append(layer)
        return layer

    def _find_parents(self, prerequisites: set[str], lower_layers: list[Layer]) -> list[Layer]:
        """The lower layers that hold the prerequisites, without one that another of them builds on anyway."""
        parents: list[Layer] = []
        for lower in lower_layers:
            held_higher = unreached(self._source, prerequisites, lower.haves)
            if held_higher != prerequisites:
                parents = [parent for parent in parents if parent not in lower.parents]
                parents.append(lower)
            prerequisites = held_higher
        return parents

    # Objects that an upper layer would store a second time

    def _note_objects_also_in_head(self, trunk: Layer) -> None:
        if self._unassigned:
            above_trunk = set(objects_of(self._source, _ids(self._unassigned), trunk.haves))
            self._also_in_head = above_trunk.intersection(objects_of(self._source, [self._head_id]))

    def _borrow_from_head(self, new_commits: NewCommits) -> NewCommits:
        """Leave out of a new segment what HEAD's history has too, and make HEAD a prerequisite for that."""
        objects, _ = self._borrowable(new_commits.frontier, new_commits.prerequisites)
        if not objects:
            return new_commits
        return new_commits._replace(
            prerequisites=new_commits.prerequisites | {self._head_id},
            borrows=tuple({self._head_id} - new_commits.prerequisites),
            borrowed=objects,
        )

    def _borrowable(self, tips: Collection[str], haves: Collection[str]) -> tuple[set[bytes], int]:
        """The objects that the tips add and HEAD's history has too, and their size.

        There are none if they are too few to be worth depending on HEAD for.
        """
        if not self._also_in_head:
            return set(), 0
        objects = self._also_in_head.intersection(objects_of(self._source, tips, haves))
        size = disk_size(self._source, objects)
        if size <= _LEAST_BORROWED_BYTES or size <= added_bytes(self._source, tips, haves) / 20:
            return set(), 0
        return objects, size

    # Which segments stay as they are

    def _segments_to_keep(
        self,
        candidates: Sequence[Segment],
        tips: Sequence[str],
        lower_haves: set[str],
        live: Collection[str],
        base: Sequence[Segment] = (),
    ) -> list[Segment]:
        """Choose from the candidates, given oldest first, the segments that a layer for these tips keeps.

        As in `merge_start`, a segment is kept if it is twice the size of all that comes above it.
        What `live` does not reach counts as waste. The segments of `base` are kept in any case.
        """
        if not self._may_keep:
            return []
        kept = list(base)
        haves = lower_haves | _tips(base)
        candidates = [segment for segment in candidates if segment not in base]
        new_tips = maybe_unreached(self._source, _tips(candidates), haves) | (set(tips) - haves)
        missing_bytes = added_bytes(self._source, tips, haves)
        rejected = 0
        for segment in candidates:
            if not missing_bytes or rejected == _MOST_REJECTED_SEGMENTS:
                break
            is_too_small = 3 * segment.size < 2 * missing_bytes
            if is_too_small or new_tips.isdisjoint(segment.tips):
                continue
            size = added_bytes(self._source, segment.tips, segment.prerequisites)
            bytes_above = added_bytes(self._source, tips, {*haves, *segment.tips})
            is_large = bytes_above < missing_bytes and size >= 2 * bytes_above
            if is_large and self._is_fit_to_keep(segment, size, haves, live):
                kept.append(segment)
                haves.update(segment.tips)
                missing_bytes = bytes_above
            else:
                rejected += 1
        return kept

    def _is_fit_to_keep(self, segment: Segment, size: int, haves: set[str], live: Collection[str]) -> bool:
        """Whether the haves reach a segment's prerequisites, and little of it is dead or is stored beneath it too."""
        if unreached(self._source, segment.prerequisites, haves) or not has_current_format(self._stats, segment):
            return False
        new_bytes = added_bytes(self._source, segment.tips, haves)
        dead_bytes = added_bytes(self._source, segment.tips, {*haves, *live})
        _, repeated_bytes = self._borrowable(segment.tips, segment.prerequisites)
        useful_bytes = new_bytes - dead_bytes - repeated_bytes
        # Git's figures include what a segment has borrowed, and its stored size does not.
        borrowed_bytes = min(max(size - segment.size, 0), repeated_bytes)
        return useful_bytes >= (1 - TOLERATED_WASTE) * (size - borrowed_bytes)


def has_current_format(stats: ChainStats, segment: Segment) -> bool:
    """Whether a segment has the sections that partial clones need. Release 1.0.0 wrote none, so its are rewritten."""
    return can_filter_by_type(stats.records.get(segment.id, decode_segment_header))


def _ids(refs: Refs) -> list[str]:
    return [ref.id for ref in refs.values()]


def _tips(segments: Iterable[Segment]) -> set[str]:
    return {tip for segment in segments for tip in segment.tips}


def _under(prefix: str, refs: Refs) -> dict[str, Ref]:
    return {name: ref for name, ref in refs.items() if name.startswith(prefix)}


def _without(refs: Refs, names: Collection[str]) -> dict[str, Ref]:
    return {name: ref for name, ref in refs.items() if name not in names}
