"""`gitwal copy`: moving a repository into a gitwal remote. Each step skips what an earlier run has done."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from packchain.chains.state.session import Session
from packchain.errors import EncryptionError, GitwalError, Refused, RemoteDamaged, warn
from packchain.formats.members import MemberRecord
from packchain.formats.names import Namespace
from packchain.git.folders import temporary_folder
from packchain.operations.engines.interface import Engine
from packchain.operations.engines.push import check_may_push, push
from packchain.operations.engines.upkeep import after_push
from packchain.operations.push.ref_rules import ATOMIC_FAILED
from packchain.operations.push.request import PushOptions, Refspec
from packchain.reports import CopyReport, amount
from packchain.stores.location import ENGINE
from packchain.text import printable
from packchain.wording import some_of

from .source import Source

# How much of the LFS files waits on the local disk at a time.
_BATCH_BYTES = 256 << 20
_BATCH_FILES = 1000


class _Rewrites(NamedTuple):
    """The refs of the target that a fast-forward cannot bring in line with the source."""

    forced: Sequence[str] = ()
    dropped: Sequence[str] = ()


def copy(source: Source, target: Engine, *, encrypt: bool, force: bool) -> CopyReport:
    """Give the target the source's refs, LFS files and settings, and then read it all back.

    A target that has anything which the source lacks is refused, unless `force` is set.
    """
    name = target.session.store.name
    rewrites = _find_rewrites(source, target)
    if not force and (rewrites.forced or rewrites.dropped):
        raise _would_rewrite(name, rewrites)
    _create(target, encrypt)
    _copy_lfs_files(source, target)
    is_due = _copy_refs(source, target, rewrites)
    target.adopt_policy(source.state.policy)
    missing_lfs = _verify(source, target)
    if is_due:
        after_push(target.session, name, inform=warn, warn=warn)
    return CopyReport(
        url=name,
        engine=target.name,
        encrypted=encrypt,
        refs=len(source.state.refs),
        lfs=amount(source.lfs_sizes.values()),
        missing_lfs=missing_lfs,
        forced=tuple(rewrites.forced),
        dropped=tuple(rewrites.dropped),
    )


def keep_members(source: Session, target: Session) -> None:
    """Give a new target the source's members, if the user's key for it is one of theirs.

    A target that exists keeps its own. It is refused if one of them is no member of the source.
    """
    keyring = source.store.keys.keyring
    if keyring is None or not keyring.has_members:
        return
    from packchain.chains.state.keyrings import is_member, keyring_for_copy, members_of

    if not is_member(target.store.keys.user_key, keyring):
        return
    if not target.peek().snapshot:
        target.store.keys.use(keyring_for_copy(target, keyring))
    elif target.store.keys.keyring:
        _compare_members(members_of(keyring), members_of(target.store.keys.keyring), target.store.name)


def _compare_members(of_source: Sequence[MemberRecord], of_target: Sequence[MemberRecord], name: str) -> None:
    """Refuse a target with members that the source lacks, and warn of those that only the source has."""
    outsiders = _names_not_among(of_target, of_source)
    if outsiders:
        raise Refused(
            f"{name} has members that the source does not have ({some_of(outsiders)}), who could read what is copied; "
            "run `gitwal key remove` there, or name your key with --to-key-file if that is meant"
        )
    left_out = _names_not_among(of_source, of_target)
    if left_out:
        warn(f"{name} lacks members that the source has ({some_of(left_out)}); add them with `gitwal key add`")


def _names_not_among(members: Sequence[MemberRecord], others: Sequence[MemberRecord]) -> list[str]:
    keys = {other.public_key for other in others}
    return [member.name for member in members if member.public_key not in keys]


def _find_rewrites(source: Source, target: Engine) -> _Rewrites:
    listed = target.find_refs()
    if listed is None:
        return _Rewrites()
    held = listed.state.refs
    shared = [Refspec(ref.id, name) for name, ref in source.state.refs.items() if name in held]
    refused = push(target, source.repository, listed, shared, PushOptions(dry_run=True)).refused
    return _Rewrites(forced=sorted(refused), dropped=sorted(held.keys() - source.state.refs.keys()))


def _would_rewrite(name: str, rewrites: _Rewrites) -> Refused:
    differences = []
    if rewrites.forced:
        differences.append(f"commits that the source does not have on {some_of(rewrites.forced)}")
    if rewrites.dropped:
        differences.append(f"refs that the source does not have ({some_of(rewrites.dropped)})")
    return Refused(
        f"{name} holds {', and '.join(differences)}; "
        "add --force to give those up and follow the source, or copy to a new remote"
    )


def _create(target: Engine, encrypt: bool) -> None:
    if encrypt and target.session.location.zip:
        raise Refused("?zip=1 would store an encrypted remote's files in the clear; drop it from the URL")
    if encrypt and target.name == ENGINE and target.session.store.encrypted is False:
        raise EncryptionError(
            f"{target.session.store.name} is not encrypted, and a key is set; add --decrypt, or copy to a new remote"
        )
    target.create(encrypt)
    target.session.store.require(encrypt)  # A remote that was there already may be the other way.
    check_may_push(target, target.read_refs())


def _copy_lfs_files(source: Source, target: Engine) -> None:
    listed = target.read_refs()
    held = target.all_lfs_sizes(listed)
    lacking = {oid: size for oid, size in source.lfs_sizes.items() if oid not in held}
    progress = target.session.count("Copying LFS files", len(lacking), "objects")
    for batch in _batches(lacking):
        with temporary_folder() as folder:
            uploaded = target.store_lfs(listed, {oid: source.lfs_file(oid, folder) for oid in batch})
        uploaded.raise_first_failure()
        listed = uploaded.snapshot
        progress.add(len(batch))
    progress.finish()


def _copy_refs(source: Source, target: Engine, rewrites: _Rewrites) -> bool:
    """Push every ref and set HEAD, and tell whether that has left the target due for compaction.

    If the push fails, HEAD stays on the branch that it was on.
    """
    head = source.state.policy.head
    before = target.read_refs().state
    old_head = before.policy.head if before.policy.head in before.refs else None
    # HEAD moves first if the target has none, as the pack is laid out for it, or if its branch is to be deleted.
    moves_first = old_head is None or old_head in rewrites.dropped
    if head and moves_first:
        target.set_unborn_head(head)
    try:
        is_due = _push_refs(source, target, rewrites)
    except GitwalError:
        if old_head and moves_first and old_head in target.read_refs().state.refs:
            target.set_unborn_head(old_head)
        raise
    if head and not moves_first and head != old_head:
        target.set_unborn_head(head)
    return is_due


def _push_refs(source: Source, target: Engine, rewrites: _Rewrites) -> bool:
    refspecs = [Refspec(ref.id, name, force=name in rewrites.forced) for name, ref in source.state.refs.items()]
    refspecs += [Refspec("", name) for name in rewrites.dropped]
    if not refspecs:
        return False
    # An atomic push cannot replace a branch `a` by `a/b`.
    dropped = Namespace(rewrites.dropped)
    reuses_names = any(dropped.conflicting_ref(name) for name in source.state.refs)
    options = PushOptions(atomic=target.has_atomic_pushes and not reuses_names)
    result = push(target, source.repository, target.read_refs(), refspecs, options)
    for message in result.warnings:
        warn(message)
    for name, reason in result.refused.items():
        if reason != ATOMIC_FAILED:
            raise Refused(f"{printable(name)} cannot be copied ({reason}); mend that, and copy again")
    return result.is_compaction_due


def _verify(source: Source, target: Engine) -> tuple[str, ...]:
    """Read the target back, and have git walk it. Returns the LFS files that history points to and it lacks."""
    copied = target.read_refs()
    report = target.check(full=True)
    problems = [f"{damage.subject} {damage.problem}" for damage in report.damage]
    for name, ref in source.state.refs.items():
        if copied.state.id_of(name) != ref.id:
            problems.append(f"{printable(name)} differs")
    held = target.all_lfs_sizes(copied)
    problems += [f"the LFS file {oid} is missing" for oid in source.lfs_sizes if oid not in held]
    if problems:
        raise RemoteDamaged(f"the copy failed its check ({problems[0]}); keep the source, and copy to a new remote")
    return report.missing_lfs


def _batches(sizes: Mapping[str, int]) -> Iterator[list[str]]:
    batch: list[str] = []
    total = 0
    for oid, size in sizes.items():
        batch.append(oid)
        total += size
        if total >= _BATCH_BYTES or len(batch) == _BATCH_FILES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
