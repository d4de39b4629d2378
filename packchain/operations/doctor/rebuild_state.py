"""Replacing a lost or garbled `state.yaml` with one that is rebuilt from the stored objects."""

import re
from contextlib import suppress
from typing import NamedTuple

from packchain.chains.state.lfs_index import with_entries
from packchain.chains.state.log import checkpoint_of
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import Transaction
from packchain.errors import Refused, RemoteDamaged, StateDamaged, StoreError
from packchain.formats.state import State
from packchain.operations.replicas.promote import delete_markers, never_finished
from packchain.stores.interface import STATE_FILE, StoredState
from packchain.text import plural, printable

from .inventory import Inventory
from .recover_keyring import recover_keyring
from .replay_log import LogReplay

_find_replica_key = re.compile(rb"^replica:", re.MULTILINE).search


class Notes(NamedTuple):
    """The sentences that a repair gathers for its report."""

    repairs: list[str]
    doubts: list[str]


def rebuild_state(session: Session, notes: Notes, *, promote: bool = False) -> None:
    """Rebuild the state from the newest checkpoint and the log entries after it. A garbled one is kept beside it.

    The result takes pushes. So a store that shows itself to be a replica is refused, unless `promote` is set.
    """
    try:
        garbled = session.store.read_raw_state()
    except StateDamaged as error:
        raise StoreError(f"the remote's {STATE_FILE} {error.problem}; move it away, and repair again") from None
    with suppress(StateDamaged):
        session.find_stored_state()
        raise _repaired_meanwhile()  # Then `garbled` may be a good state, which must not be replaced.
    if session.store.has_key and recover_keyring(session, garbled.data if garbled else b""):
        notes.doubts.append(
            "the keyring was taken from the stored objects; check its members and fingerprint with `gitwal key list`"
        )
    inventory = _take_inventory(session)
    if not promote:
        _refuse_replica(session, inventory, garbled)
    # Even a checkpoint whose own swap was lost is a true copy of a state that was committed.
    start = max(inventory.checkpoints, key=lambda item: (item.sequence, item.revision), default=None)
    folds = start.history if start else ()
    rebuilt = LogReplay(session, inventory, notes.doubts).run(start)
    if inventory.replica_markers and not rebuilt.refs:
        raise never_finished()
    if garbled:
        notes.repairs.append(f"kept the bad state file as {session.store.set_aside(garbled.data)}")
    transaction = Transaction(session, Snapshot(rebuilt, garbled.version if garbled else None))

    def propose(state: State) -> Proposal[None]:
        if state is not rebuilt:
            raise _repaired_meanwhile()
        index = with_entries(transaction, None, inventory.lfs_entries()) if inventory.has_lfs else None
        checkpoint = transaction.put("checkpoint", checkpoint_of(state, session.new_id(), folds))
        return Proposal(state._replace(lfs=index, checkpoint=checkpoint), None)

    transaction.commit("repair", propose)
    summary = f"rebuilt {STATE_FILE} with {plural(len(rebuilt.refs), 'ref')}, as of log entry {rebuilt.sequence}"
    if promote:
        delete_markers(session, sorted(inventory.replica_markers))
    else:
        # A replica that only release 1.1.0 has written has no marker, and looks like any remote.
        summary += "; it takes pushes, so if it was a replica, it is now promoted"
    notes.repairs.append(summary)


def replica_needs_verify(session: Session, source: str | None) -> Refused:
    """The error for repairing a replica. `source` is its source's address, if that is known."""
    url = session.store.name
    shown = printable(source) if source else "SOURCE"
    return Refused(
        f"{url} is a replica, which only its source can mend; run `gitwal replicate --verify {shown} {url}`, "
        f"or if the source is lost, `gitwal promote {url}` and then repair"
    )


def _repaired_meanwhile() -> Refused:
    return Refused("someone else has just repaired the state; run `gitwal doctor` again")


def _refuse_replica(session: Session, inventory: Inventory, garbled: StoredState | None) -> None:
    """Raise if a marker, or what is left of the state, shows that the store is a replica."""
    if inventory.replica_markers:
        raise replica_needs_verify(session, min(inventory.replica_markers.values()))
    if garbled and _find_replica_key(garbled.data):
        raise replica_needs_verify(session, None)


def _take_inventory(session: Session) -> Inventory:
    """Read every object, and settle from them whether the remote is encrypted."""
    was_known_encrypted = session.store.encrypted
    inventory = Inventory(session)
    if session.store.encrypted and not was_known_encrypted:
        # Anything plain that was read before the first encrypted object is forged.
        inventory = Inventory(session)
    if inventory.sizes and len(inventory.damaged) == len(inventory.sizes):
        raise RemoteDamaged("none of the remote's objects can be read; restore it from a backup or push a clone")
    if session.store.encrypted is None:
        session.store.require(encrypted=not inventory.sizes and session.store.has_key)
    return inventory
