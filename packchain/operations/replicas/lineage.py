"""Checking that a source continues the history of its replica, so that a run overwrites nothing that only it has."""

from collections.abc import Set
from contextlib import suppress

from packchain.chains.state.log import history
from packchain.chains.state.session import Session
from packchain.errors import ObjectDamaged, ObjectMissing, Refused
from packchain.formats.log import decode_entry
from packchain.formats.state import Replica, State

from .scan import Scan


class Lineage:
    """Compares a replica with `newest`, a state of its source. Each check raises `Refused` or changes nothing."""

    def __init__(self, source: Session, replica: Session, newest: State) -> None:
        self._source = source
        self._replica = replica
        self._newest = newest

    def check_state(self, known: State) -> Replica:
        """Check that the replica's state is one that the source has had, and return its `replica` section."""
        known.check_understood()
        if not known.replica:
            raise Refused(f"{self._replica.store.name} is a remote of its own, not a replica; name an empty place")
        if known.remote != self._newest.remote or self._source.store.encrypted != self._replica.store.encrypted:
            raise self._another_remote()
        self._check_not_rolled_back(known)
        return known.replica

    def check_objects(self, scan: Scan, needed: Set[str]) -> None:
        """Check that a store whose state is lost holds only a past of the source. `needed` is what the source needs."""
        source_is_replica_of = self._newest.replica.source if self._newest.replica else None
        if source_is_replica_of == self._replica.store.name:
            raise Refused(
                f"{self._source.store.name} is a replica of {self._replica.store.name}, not its source; "
                "run `gitwal doctor --repair` on the source, or `gitwal promote` on the replica"
            )
        if not self._holds_same_remote(scan, needed):
            raise self._another_remote()
        for id, entry in scan.newest_entries.items():
            if entry.sequence > self._newest.sequence:
                raise self._rolled_back()
            if not self._is_in_log(id, entry.sequence, entry.swap):
                self._accept_unproved(id)

    def _holds_same_remote(self, scan: Scan, needed: Set[str]) -> bool:
        if scan.remote_ids:
            return scan.remote_ids == {self._newest.remote}
        if not scan.ids:
            return True
        # No sound object says whose it is, so each must be one of the source's. Under another key none is sound,
        # so the two stores must also share a name.
        return scan.sound <= needed and not needed.isdisjoint(scan.ids)

    def _check_not_rolled_back(self, known: State) -> None:
        """The counters show a source that is behind. One that has since moved on again takes swap ids or the log."""
        newest = self._newest
        if newest.revision < known.revision or newest.sequence < known.sequence or newest.epoch < known.epoch:
            raise self._rolled_back()
        source_swap = newest.swap_at(known.revision)
        if source_swap and known.swaps:
            if source_swap != known.swaps[0]:
                raise self._rolled_back()
        elif known.log:
            is_in_log = self._is_in_log(known.log, known.sequence, self._swap_of_entry(known.log))
            if not is_in_log and not self._had_refs_of(known):
                self._accept_unproved(known.log)

    def _is_in_log(self, id: str, sequence: int, swap: str | None) -> bool:
        """Whether the source's log shows that it has the replica's newest entry. Raises if it has another instead.

        A folded entry has no content id any more, so it is compared by its swap id, if `swap` is known.
        """
        if id == self._newest.log:
            return True
        for entry in history(self._source.records, self._newest):
            if entry.sequence == sequence + 1 and entry.previous:
                if entry.previous != id:
                    raise self._rolled_back()
                return True
            if entry.sequence == sequence and swap:
                if not swap.startswith(entry.swap):
                    raise self._rolled_back()
                return True
            if entry.sequence <= sequence:
                break
        return False

    def _swap_of_entry(self, id: str) -> str | None:
        """The swap id in one of the replica's log entries, or None if that is damaged."""
        with suppress(ObjectDamaged):
            return self._replica.records.get(id, decode_entry).swap
        return None

    def _had_refs_of(self, known: State) -> bool:
        """Whether undoing the source's later log entries gives exactly the replica's refs."""
        ids = {name: ref.id for name, ref in self._newest.refs.items()}
        for entry in history(self._source.records, self._newest):
            if entry.sequence <= known.sequence:
                break
            for name, change in entry.changes.items():
                if change.old:
                    ids[name] = change.old.id
                else:
                    ids.pop(name, None)
        return ids == {name: ref.id for name, ref in known.refs.items()}

    def _accept_unproved(self, entry_id: str) -> None:
        """Go on where the source's log does not reach back to the replica's newest entry, if the user has said so."""
        if self._source.has_swept_since(self._newest):
            # Gc may only have moved the entry to a new fold. This makes the run start again from the newer state.
            raise ObjectMissing(entry_id)
        if not self._replica.settings.accept_rollback:
            raise Refused(
                f"the log of {self._source.store.name} no longer reaches back to the replica, so a rollback would go "
                "unseen; if there was none, run once with GITWAL_ACCEPT_ROLLBACK=true"
            )

    def _another_remote(self) -> Refused:
        return Refused(
            f"{self._source.store.name} is another remote than the one that {self._replica.store.name} follows; "
            "check both, or name an empty place"
        )

    def _rolled_back(self) -> Refused:
        return Refused(
            f"{self._source.store.name} has rolled back, and lacks changes that {self._replica.store.name} has; "
            "run `gitwal promote` to keep those, or replicate to an empty place"
        )
