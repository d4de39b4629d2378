"""Which segments a repository needs: a walk from the newest, which stops at what it has."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from packchain.chains.state.records import Records
from packchain.formats.manifest import Segment

from .catalog import Catalog, look_up, oldest_first

FindComplete = Callable[[Collection[str]], set[str]]


class DownloadPlan(NamedTuple):
    segments: list[Segment]
    """Oldest first."""
    builds_on: set[str]
    """The complete local objects at which the walk stopped."""
    surplus: bool
    """Whether the segments may also hold what the wants do not reach."""

    @property
    def size(self) -> int:
        return sum(segment.size for segment in self.segments)


def plan_download(
    records: Records, catalog: Catalog, wants: Collection[str], find_complete: FindComplete
) -> DownloadPlan:
    """A want that no segment holds is passed over; whoever unpacks the plan checks what arrived."""
    return _Walk(records, catalog, find_complete).run(wants)


class _Walk:
    def __init__(self, records: Records, catalog: Catalog, find_complete: FindComplete) -> None:
        self._records = records
        self._catalog = catalog
        self._find_complete = find_complete
        self._complete: dict[str, bool] = {}
        self._by_tip: dict[str, list[Segment]] = {}
        # Each object still to be found, and the generation that its segment must be below. A segment's need
        # must come from an older segment: a newer one may list that commit too, yet have left its files out
        # because they were in the very segment that needs it.
        self._open: dict[str, float] = {}
        self._met: dict[str, int] = {}
        self._taken: set[Segment] = set()
        self._searched: dict[Segment, set[str]] = {}

    def run(self, wants: Collection[str]) -> DownloadPlan:
        self._open = dict.fromkeys(sorted(wants), math.inf)
        while self._open:
            if self._meet_by_tips() or self._meet_by_indexes():
                continue
            if self._catalog.exhausted:
                break
            self._turn_page()
        prerequisites = {need for segment in self._taken for need in segment.prerequisites}
        tips = {tip for segment in self._taken for tip in segment.tips if not self._complete.get(tip)}
        builds_on = {need for need in prerequisites if self._is_complete(need)}
        borrowed = any(
            not builds_on.union(wants).issuperset(segment.borrows) for segment in self._taken if segment.borrows
        )
        return DownloadPlan(oldest_first(self._taken), builds_on, borrowed or not tips <= prerequisites.union(wants))

    def _turn_page(self) -> None:
        for segment in self._catalog.turn():
            for tip in segment.tips:
                self._by_tip.setdefault(tip, []).append(segment)

    def _is_complete(self, id: str) -> bool:
        """Asking git costs a process, so one question covers every need in sight."""
        if id not in self._complete:
            self._ask({id, *(need for segment in self._catalog.pages for need in segment.prerequisites)})
        return self._complete[id]

    def _ask(self, ids: set[str]) -> None:
        unknown = ids - self._complete.keys()
        complete = self._find_complete(unknown) if unknown else set()
        self._complete.update((id, id in complete) for id in unknown)

    def _meet_by_tips(self) -> bool:
        waiting = list(self._open)
        progressed = False
        while waiting:
            want = waiting.pop()
            holders = [item for item in self._by_tip.get(want, ()) if item.generation < self._open.get(want, 0)]
            if holders:
                waiting += self._take(min(holders, key=lambda item: (item not in self._taken, item.size)), want)
                progressed = True
        return progressed

    def _meet_by_indexes(self) -> bool:
        """For wants in the middle of a segment, such as the commit that a branch forked from."""
        ceiling = max(self._open.values())
        candidates = [segment for segment in self._catalog.pages if segment.generation < ceiling]
        self._ask({tip for segment in candidates if segment not in self._taken for tip in segment.tips})
        candidates = [item for item in candidates if not all(self._complete.get(tip) for tip in item.tips)]
        if self._catalog.exhausted and self._taken.issuperset(candidates):
            return False  # All that could hold them is coming anyway.
        candidates = [item for item in candidates if not self._searched.get(item, set()).issuperset(self._open)]
        wants = set(self._open)
        progressed = False
        for segment, held in look_up(self._records, candidates, wants).items():
            self._searched.setdefault(segment, set()).update(wants - held)
            for want in sorted(held):
                if segment.generation < self._open.get(want, 0):
                    self._take(segment, want)
                    progressed = True
        return progressed

    def _take(self, segment: Segment, want: str) -> list[str]:
        """Meet a want, and return the wants that this opens."""
        del self._open[want]
        self._met[want] = segment.generation
        if segment in self._taken:
            return []
        self._taken.add(segment)
        opened = [
            need
            for need in segment.prerequisites
            if self._met.get(need, math.inf) >= segment.generation and not self._is_complete(need)
        ]
        for need in opened:
            self._open[need] = min(self._open.get(need, math.inf), segment.generation)
        return opened
