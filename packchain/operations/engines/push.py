"""A push, with the rules that hold on either engine and for every way in: the helper, the gateway and `copy`."""

from collections.abc import Sequence

from packchain.chains.state.session import Snapshot
from packchain.errors import Refused, UnsupportedByBundles
from packchain.git.repository import Repository
from packchain.operations.push.request import PushOptions, PushResult, Refspec
from packchain.operations.push.sources import Sources, resolve_updates

from .interface import Engine


def push(
    engine: Engine,
    repository: Repository,
    listed: Snapshot,
    refspecs: Sequence[Refspec],
    options: PushOptions,
    sources: Sources | None = None,
) -> PushResult:
    """Upload the LFS files that the remote lacks, update the refs, and then renew the archives of the branches.

    `listed` is the remote as the pusher was shown it, and `sources` are the local refs as they were then.
    The caller shows the result's warnings to the pusher, and calls `upkeep.after_push` if compaction is due.
    """
    check_may_push(engine, listed)
    if options.atomic and not engine.has_atomic_pushes:
        raise UnsupportedByBundles("has no atomic pushes")
    listed.state.check_hash(repository.layout.hash)
    updates = resolve_updates(repository, refspecs, sources)
    if options.dry_run:
        return engine.update_refs(repository, listed, listed, updates, options)

    newest = listed
    missing_lfs: list[str] = []
    if options.keeps_lfs_files:
        from .lfs_check import upload_missing_files

        newest, missing_lfs = upload_missing_files(engine, repository, listed, updates, is_relayed=options.is_relayed)

    result = engine.update_refs(repository, listed, newest, updates, options)

    warnings = list(result.warnings)
    if any(result.pushed.values()):
        warnings += [_missing_file_warning(oid, options) for oid in missing_lfs]
    if engine.session.location.zip:
        from .branch_zip import update_zips

        warnings += update_zips(engine, result.pushed, repository)
    return result._replace(warnings=warnings)


def check_may_push(engine: Engine, listed: Snapshot) -> None:
    """Refuse a push that cannot succeed. A caller may ask this early, before git runs its hook or sends a pack."""
    if listed.state.replica:  # A remote that is read-only for another reason is refused later, by the transaction.
        listed.state.check_writable()
    if engine.session.location.zip and engine.session.store.encrypted:
        raise Refused("?zip=1 would store an encrypted remote's files in the clear; drop it from the URL")


def _missing_file_warning(oid: str, options: PushOptions) -> str:
    if options.is_relayed:
        return f"the LFS file {oid} is not on the remote; run `git lfs push --all` where it is"
    return f"the LFS file {oid} is neither on the remote nor in this clone; run `git lfs push --all` where it is"
