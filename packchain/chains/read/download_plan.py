"""Which segments a repository needs.

The planner finds a segment for each want, then one for each prerequisite of those segments, and so on. It stops at
commits that the repository has with all their history. This takes the place of git's negotiation of haves.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import NamedTuple

from packchain.chains.state.records import Records
from packchain.formats.manifest import Segment

from .catalog import Catalog, look_up, oldest_first

# Returns those of some objects that the repository has with all that they reach.
FindComplete = Callable[[Collection[str]], set[str]]


class DownloadPlan(NamedTuple):
    """The segments that bring a repository all that some wants reach."""

    wants: set[str]
    segments: list[Segment]
    """The segments to download, oldest first."""
    haves: set[str]
    """The prerequisites of those segments that are complete in the repository."""
    has_surplus: bool
    """Whether the segments may also hold objects that the wants do not reach."""


def plan_download(
    records: Records, catalog: Catalog, wants: Collection[str], find_complete: FindComplete | None = None
) -> DownloadPlan:
    """Plan the download of the wants. Without `find_complete`, the plan covers their whole history.

    A want that no segment holds is passed over, so whoever unpacks the plan must check what has arrived.
    """
    return _Planner(records, catalog, find_complete).plan(set(wants))


class _Planner:
    def __init__(self, records: Records, catalog: Catalog, find_complete: FindComplete | None) -> None:
        self._records = records
        self._catalog = catalog
        self._find_complete = find_complete
        self._asked_about: set[str] = set()
        self._complete: set[str] = set()
        self._segments_by_tip: dict[str, list[Segment]] = defaultdict(list)
        # Each object that is still to be found, and the generation that its segment must be below. A prerequisite
        # must come from an older segment: a newer one may list that commit too, yet have left its files out
        # because they were in the very segment that needs it.
        self._pending: dict[str, float] = {}
        # Each object that was found, and the generation of its segment.
        self._found: dict[str, int] = {}
        self._chosen: set[Segment] = set()
        self._known_absent: dict[Segment, set[str]] = defaultdict(set)

    def plan(self, wants: set[str]) -> DownloadPlan:
        """Search the cheapest source first: the manifests at hand, then their segments' indexes, then older pages."""
        self._pending = dict.fromkeys(sorted(wants), math.inf)
        while self._pending:
            if self._find_among_tips() or self._find_in_indexes():
                continue
            if self._catalog.exhausted:
                break
            self._read_next_pages()

        prerequisites = {id for segment in self._chosen for id in segment.prerequisites}
        new_tips = {tip for segment in self._chosen for tip in segment.tips} - self._complete
        haves = {id for id in prerequisites if self._is_complete(id)}
        borrows = {id for segment in self._chosen for id in segment.borrows}
        has_unwanted_tips = bool(new_tips - wants - prerequisites)
        has_unwanted_borrows = bool(borrows - wants - haves)
        return DownloadPlan(wants, oldest_first(self._chosen), haves, has_unwanted_tips or has_unwanted_borrows)

    def _read_next_pages(self) -> None:
        for segment in self._catalog.read_next_pages():
            for tip in segment.tips:
                self._segments_by_tip[tip].append(segment)

    def _is_complete(self, id: str) -> bool:
        if id not in self._asked_about:
            # Asking git costs a process, so one question covers every prerequisite in sight.
            in_sight = {prerequisite for segment in self._catalog.pages for prerequisite in segment.prerequisites}
            self._ask_about({id, *in_sight})
        return id in self._complete

    def _ask_about(self, ids: set[str]) -> None:
        """Learn which of the objects are complete in the repository."""
        unknown = ids - self._asked_about
        self._asked_about |= unknown
        if unknown and self._find_complete:
            self._complete |= self._find_complete(unknown)

    def _find_among_tips(self) -> bool:
        """Choose segments that list a pending object as a tip. Returns whether any object was found."""
        stack = list(self._pending)
        found_any = False
        while stack:
            id = stack.pop()
            holders = [segment for segment in self._segments_by_tip[id] if self._may_supply(segment, id)]
            if holders:
                cheapest = min(holders, key=lambda segment: (segment not in self._chosen, segment.size))
                stack += self._choose(cheapest, id)
                found_any = True
        return found_any

    def _find_in_indexes(self) -> bool:
        """Choose segments that hold a pending object in their middle, such as the commit that a branch forked from.

        Returns whether any object was found.
        """
        ceiling = max(self._pending.values())
        candidates = [segment for segment in self._catalog.pages if segment.generation < ceiling]
        self._ask_about({tip for segment in candidates if segment not in self._chosen for tip in segment.tips})
        candidates = [segment for segment in candidates if not self._complete.issuperset(segment.tips)]
        if self._catalog.exhausted and self._chosen.issuperset(candidates):
            return False  # Every segment that could hold them is coming anyway.

        ids = set(self._pending)
        unsearched = [segment for segment in candidates if not ids <= self._known_absent[segment]]
        found_any = False
        for segment, held in look_up(self._records, unsearched, ids).items():
            self._known_absent[segment] |= ids - held
            for id in sorted(held):
                if self._may_supply(segment, id):
                    self._choose(segment, id)
                    found_any = True
        return found_any

    def _may_supply(self, segment: Segment, id: str) -> bool:
        """Whether the object is still pending, and the segment is old enough to supply it."""
        return id in self._pending and segment.generation < self._pending[id]

    def _choose(self, segment: Segment, id: str) -> list[str]:
        """Take a pending object from a segment. Returns the segment's prerequisites that are now pending in turn."""
        del self._pending[id]
        self._found[id] = segment.generation
        if segment in self._chosen:
            return []
        self._chosen.add(segment)
        now_pending = []
        for prerequisite in segment.prerequisites:
            is_found_beneath = self._found.get(prerequisite, math.inf) < segment.generation
            if not is_found_beneath and not self._is_complete(prerequisite):
                self._pending[prerequisite] = min(self._pending.get(prerequisite, math.inf), segment.generation)
                now_pending.append(prerequisite)
        return now_pending
