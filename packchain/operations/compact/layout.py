"""The shape that compaction gives a remote, worked out in a scratch repository that holds all of it.

Refs that are likely to live and die together share a *layer*, and each layer becomes one chain:

    each large branch's own commits        pull request heads, notes and the like
    the pool: small branches, and what several branches share
    the trunk: HEAD, and the tags in its history

A layer keeps those of its segments that are large and mostly alive, and gets one new segment for the rest.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.read.unpack import sortable
from packchain.errors import RemoteDamaged
from packchain.formats.manifest import Segment
from packchain.formats.names import BRANCHES, TAGS
from packchain.formats.segment_header import decode_segment_header
from packchain.formats.state import Ref
from packchain.git.history import NewCommits, disk_size, find_new_commits, find_shared, objects_of, unreached, weight
from packchain.git.repository import EMPTY_TREES, Repository

LARGE_BRANCH_BYTES = 256 << 10
MOST_LARGE_BRANCHES = 100
TOLERATED_WASTE = 0.2
# Git looks for a thin pack's delta bases at only a few of the commits that it builds on. So many refs,
# each forked somewhere else, pack well only together with the history beneath them.
_MOST_THIN_REFS = 100
_TOLERATED_REPEAT_BYTES = 64 << 10
_LEAST_BORROWED_BYTES = 16 << 10
_MOST_REJECTED = 8

Refs = Mapping[str, Ref]


@dataclass(eq=False)
class Layer:
    kept: list[Segment]
    """Oldest first."""
    new_commits: NewCommits
    """What its new segment must hold."""
    reach: set[str]
    """Tips from which all that it and the layers beneath it hold can be reached."""
    parents: list["Layer"] = field(default_factory=list)
    refs: dict[str, Ref] = field(default_factory=dict)


class Layout:
    def __init__(self, source: Repository, stats: ChainStats, refs: Refs, *, may_keep: bool) -> None:
        self._source = source
        self._stats = stats
        self._refs = refs
        self._may_keep = may_keep
        self._layers: list[Layer] = []
        self._head = ""
        self._also_in_head: set[bytes] = set()
        """Objects of the upper layers that HEAD's history has too, as after a squash or a rebase."""

    def plan(self, head: str, sound: Sequence[Segment]) -> list[Layer]:
        """Each layer after those beneath it. `sound` are the oldest of HEAD's segments, to be kept unweighed."""
        refs = self._refs
        if lost := set(_ids(refs)) - self._source.present(_ids(refs)) - EMPTY_TREES:
            raise RemoteDamaged(
                f"the git object {min(lost)} is in none of the remote's packs; run `gitwal doctor --full`"
            )
        outside = self._not_held(refs, {refs[head].id}, peeled=True)
        ids = [refs[head].id, *(ref.id for name, ref in refs.items() if name.startswith(TAGS) and name not in outside)]
        # Live commits of other refs are no waste here: a base is never rewritten only to part them from HEAD's.
        kept = self._keep(self._stats.segments(refs[head].chain), ids, set(), _ids(refs), sound)
        reach = {*ids, *_tips(kept)}
        rest = self._not_held(refs, reach)
        branches = {name: ref for name, ref in rest.items() if name.startswith(BRANCHES)}
        tags = {name: ref for name, ref in rest.items() if name.startswith(TAGS)}
        others = {name: ref for name, ref in rest.items() if name not in branches and name not in tags}
        groups = [
            *([id] for id in dict.fromkeys(_ids(branches))),
            *([ref.target for ref in side.values()] for side in (tags, others)),
        ]
        shared = find_shared(self._source, groups, reach)
        large = self._large(list(dict.fromkeys(_ids(branches))), {*reach, *shared})
        pooled = [*shared, *(id for id in _ids(branches) if id not in large), *_ids(tags)]
        if not kept and self._came_with_head(head, {**branches, **tags, **others}, large, reach):
            ids, pooled = [*ids, *pooled, *_ids(others)], []
        trunk = self._add(kept, ids, set(), [])
        rest = self._settle(trunk, refs)
        beneath = [trunk]
        if rest:
            self._head, above = refs[head].id, set(objects_of(self._source, _ids(rest), trunk.reach))
            self._also_in_head = above.intersection(objects_of(self._source, [self._head]))
        if pooled:
            beneath.append(self._add_above(beneath, pooled, rest))
            rest = self._settle(beneath[-1], rest)
        for group in (*({id} for id in large), set(_ids(others))):
            if own := {name: ref for name, ref in rest.items() if ref.id in group}:
                self._add_above(beneath, _ids(own), own).refs = own
                rest = {name: ref for name, ref in rest.items() if name not in own}
        assert not rest
        return [layer for layer in self._layers if layer.kept or layer.new_commits.tips or layer.refs]

    def _came_with_head(self, head: str, refs: Refs, large: Collection[str], reach: set[str]) -> bool:
        """Whether many refs are stored along with HEAD already, as a mirror push leaves them."""
        small = {ref.id for ref in refs.values() if ref.id not in large}
        if len(small) <= _MOST_THIN_REFS:
            return False
        apart = weight(self._source, small, reach | _tips(self._stats.segments(self._refs[head].chain)))
        return apart <= weight(self._source, small, reach) / 2

    def _borrowed(self, tips: Collection[str], known: Collection[str]) -> tuple[set[bytes], int]:
        """What the tips add that HEAD's history has too, and its size, if that is worth depending on HEAD for."""
        repeated = (
            self._also_in_head.intersection(objects_of(self._source, tips, known)) if self._also_in_head else set()
        )
        size = disk_size(self._source, repeated)
        worthy = size > _LEAST_BORROWED_BYTES and size > weight(self._source, tips, known) / 20
        return (repeated, size) if worthy else (set(), 0)

    def _add_above(self, beneath: list[Layer], ids: Sequence[str], refs: Refs) -> Layer:
        reach = beneath[-1].reach
        kept = self._keep(self._stats.segments(*(ref.chain for ref in refs.values())), ids, reach, ids)
        return self._add(kept, ids, reach, beneath)

    def _add(self, kept: list[Segment], ids: Sequence[str], reach: set[str], beneath: list[Layer]) -> Layer:
        known = reach | _tips(kept)
        asked = [id for id in dict.fromkeys(ids) if id not in known]
        tips = [tip for tip in (self._source.resolve(asked) if asked else ()) if tip]
        new_commits = find_new_commits(self._source, tips, known)
        if borrowed := self._borrowed(new_commits.frontier, new_commits.prerequisites)[0]:
            borrows = tuple({self._head} - new_commits.prerequisites)
            new_commits = new_commits._replace(
                prerequisites=new_commits.prerequisites | {self._head}, borrows=borrows, borrowed=borrowed
            )
        layer = Layer(kept, new_commits, known.union(ids))
        prerequisites = layer.new_commits.prerequisites.union(*(segment.prerequisites for segment in kept))
        for other in beneath:
            if (elsewhere := unreached(self._source, prerequisites, other.reach)) != prerequisites:
                layer.parents = [*(parent for parent in layer.parents if parent not in other.parents), other]
            prerequisites = elsewhere
        self._layers.append(layer)
        return layer

    def _settle(self, layer: Layer, refs: Refs) -> Refs:
        """Give the layer the refs that it holds, and return the others."""
        rest = self._not_held(refs, layer.reach)
        layer.refs = {name: ref for name, ref in refs.items() if name not in rest}
        return rest

    def _not_held(self, refs: Refs, reach: set[str], *, peeled: bool = False) -> Refs:
        """What is no commit is held only by name; with `peeled`, a tag counts as held if its commit is."""
        ids = {name: ref.target if peeled else ref.id for name, ref in refs.items()}
        asked = set(ids.values()) - reach
        commits = asked & self._source.present_commits(asked)
        absent = unreached(self._source, commits, reach) | (asked - commits)
        return {name: ref for name, ref in refs.items() if ids[name] in absent}

    def _large(self, branches: list[str], known: set[str]) -> list[str]:
        """Found by halving, as there may be thousands of small ones."""
        total = weight(self._source, branches, known)
        least = max(LARGE_BRANCH_BYTES, total / MOST_LARGE_BRANCHES)
        large: dict[str, int] = {}
        groups = [(branches, total)]
        while groups and len(large) <= MOST_LARGE_BRANCHES:
            group, size = groups.pop()
            if size >= least and len(group) == 1:
                large[group[0]] = size
            elif size >= least:
                halves = group[: len(group) // 2], group[len(group) // 2 :]
                groups += ((half, weight(self._source, half, known)) for half in halves)
        # Branches can hold the same files without sharing a commit.
        is_repeated = sum(large.values()) > 1.1 * weight(self._source, large, known) + _TOLERATED_REPEAT_BYTES
        return [] if is_repeated else sorted(large)

    def _keep(
        self,
        candidates: Sequence[Segment],
        ids: Sequence[str],
        beneath: set[str],
        live: Collection[str],
        sound: Sequence[Segment] = (),
    ) -> list[Segment]:
        """As in `merge_start`, a segment is kept if it is twice all that comes above it."""
        if not self._may_keep:
            return []
        kept, known = list(sound), beneath | _tips(sound)
        remaining = weight(self._source, ids, known)
        worthy = [item for item in candidates if item not in sound]
        new_tips = unreached(self._source, _tips(worthy), known) | (set(ids) - known)
        rejected = 0
        for segment in worthy:
            if not remaining or rejected == _MOST_REJECTED:
                break
            if 3 * segment.size < 2 * remaining or new_tips.isdisjoint(segment.tips):
                continue
            size = weight(self._source, segment.tips, segment.prerequisites)
            after = weight(self._source, ids, {*known, *segment.tips})
            if after < remaining and size >= 2 * after and self._is_sound(segment, size, known, live):
                kept.append(segment)
                known.update(segment.tips)
                remaining = after
            else:
                rejected += 1
        return kept

    def _is_sound(self, segment: Segment, size: int, known: set[str], live: Collection[str]) -> bool:
        """Whether what it builds on is kept, and little of it is dead or is stored beneath it too."""
        if unreached(self._source, segment.prerequisites, known) or not has_sections(self._stats, segment):
            return False
        useful = weight(self._source, segment.tips, known) - weight(self._source, segment.tips, {*known, *live})
        # Git's figures include what a segment has borrowed, and its stored size does not.
        repeated = self._borrowed(segment.tips, segment.prerequisites)[1]
        left_out = min(max(size - segment.size, 0), repeated)
        return useful - repeated >= (1 - TOLERATED_WASTE) * (size - left_out)


def has_sections(stats: ChainStats, segment: Segment) -> bool:
    """Release 1.0.0 wrote none. Partial clones need them, so its segments are rewritten once."""
    return sortable(stats.records.get(segment.id, decode_segment_header))


def _ids(refs: Refs) -> list[str]:
    return [ref.id for ref in refs.values()]


def _tips(segments: Sequence[Segment]) -> set[str]:
    return {tip for segment in segments for tip in segment.tips}
