"""An overview of a remote, and what to run next."""

from contextlib import closing, suppress

from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.state.lfs_index import all_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import GitwalError
from packchain.formats.names import matches_any
from packchain.formats.state import State
from packchain.operations.compact.policy import is_chain_due, is_remote_due
from packchain.operations.gc.plan import Planner
from packchain.reports import RefStatus, RemoteSettings, ReplicaStatus, Status, amount, moment
from packchain.stores.location import BUCKET_SCHEMES, parse_url
from packchain.text import printable

from .connect import connect, resolve


def survey(session: Session, grace_hours: float) -> Status:
    """Return a packchain remote's status. It plans a collection to measure the garbage, and changes nothing."""
    session.read_state()  # A missing remote is an error, not an empty listing.
    sizes = session.store.sizes()

    def read(snapshot: Snapshot) -> Status:
        """Measure one state. This runs again if the collector deletes an object meanwhile."""
        state = snapshot.state
        stats = ChainStats(session.records, state.chains())
        due = {chain for chain in state.chains() if is_chain_due(stats, chain)}
        refs = tuple(
            RefStatus(
                name=name,
                id=ref.id,
                **stats.totals(ref.chain)._asdict(),
                protected=matches_any(name, state.policy.protected),
                due=ref.chain in due,
            )
            for name, ref in state.refs.items()
        )
        garbage = None
        next_steps = []
        if not state.replica:  # Its source does the upkeep.
            if is_remote_due(stats, state):
                next_steps.append("compact")
            if sizes is not None:
                garbage = Planner(session, sizes, grace_hours).plan(state).report
                if garbage.swept.objects or garbage.marked.objects:
                    next_steps.append("gc")
        return Status(
            settings=settings_of(session, state),
            refs=refs,
            segments=amount(segment.size for segment in stats.all_segments),
            lfs=amount(entry.size for _, entry in all_entries(session.records, state.lfs) if entry.file),
            stored=None if sizes is None else amount(sizes.values()),
            garbage=garbage,
            next_steps=tuple(next_steps),
            replica=_replica_status(session, state),
        )

    return session.reading(read)


def _replica_status(session: Session, state: State) -> ReplicaStatus | None:
    marker = state.replica
    if not marker:
        return None
    behind = None
    if marker.is_direct:
        with suppress(GitwalError, OSError):
            behind = _changes_behind(session, state, marker.source)
    return ReplicaStatus(source=printable(marker.source), updated=moment(marker.updated), behind=behind)


def _changes_behind(session: Session, state: State, source_url: str) -> int | None:
    """Count the source's changes that a replica lacks, or return None if that cannot be told.

    The source's address is stored data, so it is followed only to this machine or to the user's own provider.
    """
    location = parse_url(source_url)
    if location.scheme not in ("file", "dropbox", *BUCKET_SCHEMES) or location.options:
        return None
    source = connect(resolve(location, session.settings), session.settings)
    with closing(source.store):
        newest = source.read_state().state
    if newest.remote != state.remote or newest.revision < state.revision:
        return None
    # A change with no log entry, such as a collection, raises only the revision. It counts as one.
    at_least = 1 if newest.revision > state.revision else 0
    return max(newest.sequence - state.sequence, at_least)


def settings_of(session: Session, state: State) -> RemoteSettings:
    """Return the public view of the settings in a state."""
    return RemoteSettings(
        url=session.store.name,
        encrypted=bool(session.store.encrypted),
        used=state.used,
        **state.policy._asdict(),
    )
