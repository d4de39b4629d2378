"""Deleting at once, from a packchain store, everything that no ref reaches."""

from collections.abc import Set

from packchain.chains.state.session import Session
from packchain.chains.state.transaction import change_state
from packchain.errors import StoreError
from packchain.operations.gc.gc import collect

from .compact import compact


def drop_unreachable(session: Session, named_lfs: Set[str]) -> None:
    """Rewrite every chain, and collect with no grace and no retention. Nothing can be restored afterwards."""
    compact(session, force=True)
    report = collect(session, 0, lfs=True, purge=True, purged_lfs=named_lfs)
    if report.undeleted:
        raise StoreError(f"some objects could not be deleted ({report.undeleted}); mend that, and purge again")
    # A restore may have read the garbage between the collector's swap and its deletions. In a new epoch that restore
    # must start again, and then finds the garbage gone.
    change_state(session, "purge", lambda state: state._replace(epoch=state.epoch + 1, sweeps=()))
