"""An overview of a remote, and what to run next."""

from packchain.chains.read.census import Census
from packchain.chains.state.lfs_index import all_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.formats.names import matches_any
from packchain.formats.state import State
from packchain.operations.compact.policy import is_chain_due, is_remote_due
from packchain.operations.gc.gc import Planner
from packchain.reports import RefStatus, RemoteSettings, Status, amount


def survey(session: Session, grace_hours: float) -> Status:
    session.read_state()  # A missing remote is an error, not an empty listing.
    sizes = session.store.sizes()

    def read(snapshot: Snapshot) -> Status:
        state = snapshot.state
        census = Census(session.records, state.chains())
        due = {chain for chain in state.chains() if is_chain_due(census, chain)}
        refs = tuple(
            RefStatus(
                name=name,
                id=ref.id,
                **census.totals(ref.chain)._asdict(),
                protected=matches_any(name, state.policy.protected),
                due=ref.chain in due,
            )
            for name, ref in state.refs.items()
        )
        garbage = None if sizes is None else Planner(session, sizes, grace_hours).plan(state).report
        steps = {
            "compact": is_remote_due(census, state),
            "gc": garbage and garbage.swept.objects + garbage.marked.objects,
        }
        return Status(
            settings=settings_of(session, state),
            refs=refs,
            segments=amount(segment.size for segment in census.all_segments),
            lfs=amount(entry.size for _, entry in all_entries(session.records, state.lfs) if entry.file),
            stored=None if sizes is None else amount(sizes.values()),
            garbage=garbage,
            next_steps=tuple(step for step, needed in steps.items() if needed),
        )

    return session.reading(read)


def settings_of(session: Session, state: State) -> RemoteSettings:
    return RemoteSettings(
        url=session.store.name,
        encrypted=bool(session.store.encrypted),
        used=state.used,
        **state.policy._asdict(),
    )
