"""A fetch from start to end: choose a way, receive the objects into a quarantine, and move them into the repository."""

from contextlib import ExitStack

from packchain.chains.state.session import Session, Snapshot
from packchain.errors import ObjectMissing, warn
from packchain.formats.names import TAGS
from packchain.formats.state import State
from packchain.git.incoming import is_packed, migrate_quarantine, one_pack_with
from packchain.git.repository import EMPTY_TREES, Repository
from packchain.git.shallow import update_shallow
from packchain.trace import trace

from .job import FetchJob
from .last_push import WrongHint
from .request import FetchRequest, FetchResult, NotOnRemote
from .ways import choose_way


def fetch(session: Session, repository: Repository, listed: Snapshot, request: FetchRequest) -> FetchResult:
    """Bring in all that the wants reach, or nothing. `listed` is the state that the caller was shown."""
    listed.state.check_hash(repository.layout.hash)
    if request.promisor:
        repository.is_partial = True

    def attempt(snapshot: Snapshot) -> FetchResult:
        try:
            return _fetch(session, repository, snapshot.state, request, former_chains=None)
        except WrongHint as problem:
            trace(f"the state's hint is wrong: {problem}")
            return attempt(snapshot._replace(state=snapshot.state._replace(last_push=None)))
        except NotOnRemote as absent:
            return _fetch_unreachable(session, repository, snapshot.state, request, absent)

    return session.reading(attempt, listed)


def _fetch_unreachable(
    session: Session, repository: Repository, state: State, request: FetchRequest, absent: NotOnRemote
) -> FetchResult:
    """Try again with the chains that refs once had. A git server, too, serves those objects until it prunes them."""
    from packchain.chains.state.former_chains import former_chains

    chains = former_chains(session, state)
    try:
        return _fetch(session, repository, state._replace(last_push=None), request, chains)
    except ObjectMissing:
        if session.read_state().state.epoch != state.epoch:
            raise
        # A sweep that began before this fetch has deleted the chain by now.
        raise absent from None


def _fetch(
    session: Session, repository: Repository, state: State, request: FetchRequest, former_chains: list[str] | None
) -> FetchResult:
    with repository.quarantine() as quarantine:
        with ExitStack() as cleanup:
            job = FetchJob(session, state, request, repository, quarantine, former_chains or [], cleanup)
            if request.unshallow:
                _check_can_unshallow(job, is_last_try=former_chains is not None)
            choice = choose_way(job)
            trace(f"fetch by {choice.way.value}: {choice.reason}")
            received = choice.receive()
        if request.follow_tags:
            _follow_tags(job)
        # Git skips its own connectivity check only for tips that are in the one pack that it is told of.
        pack_of_tips = one_pack_with(quarantine, job.wants) if received.connected else None
        keep_files = migrate_quarantine(quarantine, repository, keep=True)
    if received.shallow or received.unshallow:
        update_shallow(repository, received.shallow, received.unshallow)
    packs = sorted(keep_files, key=lambda pack: pack != pack_of_tips)  # That pack goes first.
    return FetchResult(
        keep_files=[keep_files[pack] for pack in packs],
        connected=pack_of_tips in keep_files,
        is_compaction_due=job.is_compaction_due(),
    )


def _check_can_unshallow(job: FetchJob, *, is_last_try: bool) -> None:
    """Raise if the remote lacks the history behind a shallow commit. On the last try, only warn."""
    absent = job.shallow - job.shallow_on_remote
    if not absent:
        return
    if not is_last_try:
        raise NotOnRemote(min(absent))
    warn(f"the history behind {min(absent)[:12]} is not on the remote, or no longer, so that stays shallow")


def _follow_tags(job: FetchJob) -> None:
    """Receive the tag objects whose targets are here now. A single-branch clone never asks for them."""
    annotated = [ref for name, ref in job.state.refs.items() if ref.peeled and name.startswith(TAGS)]
    present = job.quarantine.present({id for tag in annotated for id in (tag.id, tag.target)})
    # Git claims to have the empty tree in every repository, so only the new packs can tell whether it was fetched.
    for empty_tree in EMPTY_TREES.intersection(tag.target for tag in annotated):
        if is_packed(job.quarantine, empty_tree):
            present.add(empty_tree)
    tags = [tag for tag in annotated if tag.id not in present and tag.target in present]
    if tags and job.request.cloning:
        # What `--reference` lends is present too, and may belong to another branch.
        lent = job.repository.present({tag.target for tag in tags})
        tags = [tag for tag in tags if tag.target not in lent]
    if tags:
        from .single_objects import receive_tags

        receive_tags(job, tags)
