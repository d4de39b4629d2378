"""Making new segments out of a scratch repository that holds the old ones."""

from collections.abc import Collection, Mapping, Sequence

from packchain.chains.state.transaction import Transaction
from packchain.chains.write.manifest import Stacker
from packchain.chains.write.segment import store_segment
from packchain.errors import RemoteDamaged
from packchain.formats.manifest import Segment
from packchain.formats.names import BRANCHES, TAGS
from packchain.formats.state import Ref
from packchain.git.history import find_novelty, find_shared
from packchain.git.process import excluding
from packchain.git.repository import Repository, Tip

# Beyond this many branches, a segment for each costs more in requests than it saves in bytes.
MOST_OWN_SEGMENTS = 100
_TOLERATED_REPEAT_BYTES = 64 << 10


class Rewriter:
    def __init__(self, transaction: Transaction, stacker: Stacker, source: Repository) -> None:
        self._transaction = transaction
        self._stacker = stacker
        self._source = source
        self.written: list[Segment] = []

    def merge(self, segments: Sequence[Segment], beneath: Sequence[Segment], leader: str) -> list[Segment]:
        """One segment for several. Nothing is dropped, since other chains may build on any of it."""
        tips = sorted({tip for segment in segments for tip in segment.tips})
        ordered = [leader, *tips] if leader in tips else [*segments[-1].tips, *tips]
        return self._store(ordered, {tip for segment in beneath for tip in segment.tips})

    def rewrite(self, refs: Mapping[str, Ref], head: str | None) -> dict[str, str]:
        """New chains of only what the refs reach: a root with HEAD, the tags and all that is shared, and each
        branch's own above it."""
        in_root = [name for name in refs if name == head] + [name for name in refs if name.startswith(TAGS)]
        rooted = [refs[name].id for name in in_root]
        groups = _groups({name: ref for name, ref in refs.items() if name != head and not name.startswith(TAGS)})
        rooted += find_shared(self._source, [[ref.target for ref in group] for group in groups], rooted)
        if self._would_repeat(groups, rooted):
            rooted += (ref.id for group in groups for ref in group)
            groups = []
        root = [self._stacker.stack(self._store(rooted, ()), [])] if rooted else []
        chains = {id: chain for chain in root for id in rooted}
        for group in groups:
            if ids := [ref.id for ref in group if ref.id not in chains]:
                chains |= dict.fromkeys(ids, self._stacker.stack(self._store(ids, rooted), root))
        return {name: chains[ref.id] for name, ref in refs.items()}

    def _store(self, ids: Sequence[str], known: Collection[str]) -> list[Segment]:
        novelty = find_novelty(self._source, self._tips(ids), known)
        segments = store_segment(self._transaction, self._source, novelty, trust_ids=True)
        self.written += segments
        return segments

    def _tips(self, ids: Sequence[str]) -> list[Tip]:
        tips = self._source.resolve(ids)
        if None in tips:
            lost = ids[tips.index(None)]
            raise RemoteDamaged(f"the git object {lost} is in none of the remote's packs; run `gitwal doctor --full`")
        return [tip for tip in tips if tip]

    def _would_repeat(self, groups: Sequence[Sequence[Ref]], rooted: Sequence[str]) -> bool:
        """Branches can hold the same files without sharing a commit."""

        def weight(refs: Sequence[Ref]) -> int:
            revisions = [*(ref.id for ref in refs), *excluding(rooted)]
            return int(self._source.run("rev-list", "--objects", "--disk-usage", "--stdin", input=revisions)[0])

        if len(groups) < 2:
            return False
        together = weight([ref for group in groups for ref in group])
        return sum(map(weight, groups)) > 1.1 * together + _TOLERATED_REPEAT_BYTES


def _groups(refs: Mapping[str, Ref]) -> list[list[Ref]]:
    """Each branch alone; pull request heads, notes and the like together, where a clone passes them by."""
    branches = {ref.id: ref for name, ref in refs.items() if name.startswith(BRANCHES)}
    others = [ref for ref in refs.values() if ref.id not in branches]
    alone = [[ref] for ref in branches.values()]
    return [
        group for group in (*(alone if len(alone) <= MOST_OWN_SEGMENTS else [[*branches.values()]]), others) if group
    ]
