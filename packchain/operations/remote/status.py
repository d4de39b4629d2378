"""An overview of a remote, and what to run next."""

from contextlib import closing, suppress

from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.state.lfs_index import all_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.errors import GitwalError
from packchain.formats.names import matches_any
from packchain.formats.state import State
from packchain.operations.compact.policy import is_chain_due, is_remote_due
from packchain.operations.gc.gc import Planner
from packchain.reports import RefStatus, RemoteSettings, ReplicaStatus, Status, amount, moment
from packchain.stores.location import BUCKET_SCHEMES, parse_url
from packchain.text import printable

from .connect import connect, resolve


def survey(session: Session, grace_hours: float) -> Status:
    session.read_state()  # A missing remote is an error, not an empty listing.
    sizes = session.store.sizes()

    def read(snapshot: Snapshot) -> Status:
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
        garbage = None if sizes is None or state.replica else Planner(session, sizes, grace_hours).plan(state).report
        steps = {
            "compact": not state.replica and is_remote_due(stats, state),
            "gc": garbage and garbage.swept.objects + garbage.marked.objects,
        }
        return Status(
            settings=settings_of(session, state),
            refs=refs,
            segments=amount(segment.size for segment in stats.all_segments),
            lfs=amount(entry.size for _, entry in all_entries(session.records, state.lfs) if entry.file),
            stored=None if sizes is None else amount(sizes.values()),
            garbage=garbage,
            next_steps=tuple(step for step, needed in steps.items() if needed),
            replica=_lag(session, state),
        )

    return session.reading(read)


def _lag(session: Session, state: State) -> ReplicaStatus | None:
    """The source's address is stored data, so it is followed only to this machine or to the user's own provider."""
    if not (marker := state.replica):
        return None
    behind = None
    with suppress(GitwalError, OSError):
        location = parse_url(marker.source)
        if marker.is_direct and location.scheme in ("file", "dropbox", *BUCKET_SCHEMES) and not location.options:
            source = connect(resolve(location, session.settings), session.settings)
            with closing(source.store):
                newest = source.read_state().state
            if newest.remote == state.remote and newest.revision >= state.revision:
                behind = max(newest.sequence - state.sequence, int(newest.revision > state.revision))
    return ReplicaStatus(source=printable(marker.source), updated=moment(marker.updated), behind=behind)


def settings_of(session: Session, state: State) -> RemoteSettings:
    return RemoteSettings(
        url=session.store.name,
        encrypted=bool(session.store.encrypted),
        used=state.used,
        **state.policy._asdict(),
    )
