"""`gitwal copy`. Each step skips what an earlier run has done."""

import os
from collections.abc import Callable, Iterator, Mapping

from packchain.chains.read.lfs_file import pointers_in
from packchain.chains.state.session import Session
from packchain.errors import Refused, RemoteDamaged
from packchain.formats.state import State
from packchain.git.folders import temporary_folder
from packchain.git.repository import Repository
from packchain.operations.push.push import Refspec
from packchain.operations.push.ref_rules import ATOMIC_FAILED
from packchain.reports import CopyReport, amount
from packchain.text import printable

from .ends import End, end_of
from .git_source import cloned

# How much of the LFS files waits on the local disk at a time.
_BATCH_BYTES, _BATCH_FILES = 256 << 20, 1000

SaveLfs = Callable[[Mapping[str, str]], None]


def copy_remote(source: Session, target: Session, encrypt: bool, *, keep_secret: bool) -> CopyReport:
    origin, end = end_of(source), end_of(target)
    if source.store.encrypted and keep_secret and not encrypt:
        raise Refused("the source is encrypted, and the bundle engine cannot be; add --decrypt if that is meant")
    with Repository.scratch(origin.state().policy.hash or "sha1") as scratch:
        state = origin.fill(scratch)
        pointed_to = pointers_in(scratch, {ref.id for ref in state.refs.values()})
        return _Copy(scratch, state, end).run(encrypt, origin.lfs_sizes(), origin.save_lfs, pointed_to)


def copy_repository(url: str, target: Session, encrypt: bool) -> CopyReport:
    end = end_of(target)
    with cloned(url, target.progress) as source:
        state = source.state()
        pointed_to = pointers_in(source.repository, {ref.id for ref in state.refs.values()})
        return _Copy(source.repository, state, end).run(
            encrypt, source.lfs_sizes(pointed_to), source.save_lfs, pointed_to
        )


class _Copy:
    def __init__(self, repository: Repository, state: State, target: End) -> None:
        self._repository = repository
        self._state = state
        self._target = target
        self._name = target.session.store.name
        self._refspecs = [Refspec(ref.id, name) for name, ref in state.refs.items()]

    def run(self, encrypt: bool, lfs: Mapping[str, int], save_lfs: SaveLfs, pointed_to: set[str]) -> CopyReport:
        target, policy = self._target, self._state.policy
        self._check_new()
        target.create(encrypt)
        self._copy_lfs(lfs, save_lfs)
        if policy.head:  # First, as the pack is laid out for it.
            target.set_head(policy.head)
        for name, reason in target.push(self._repository, self._refspecs).refused.items() if self._refspecs else ():
            if reason != ATOMIC_FAILED:
                raise Refused(f"{printable(name)} cannot be copied ({reason}); mend it in the source, and copy again")
        target.adopt(policy)
        self._verify(lfs)
        return CopyReport(
            url=self._name,
            engine=target.engine,
            encrypted=encrypt,
            refs=len(self._refspecs),
            lfs=amount(lfs.values()),
            missing_lfs=tuple(sorted(pointed_to - lfs.keys())),
        )

    def _check_new(self) -> None:
        """What an earlier run has left may lag behind the source, and no more."""
        held = self._target.state(must_exist=False).refs.keys()
        if held - self._state.refs.keys() or (
            held and self._target.push(self._repository, self._refspecs, True).refused
        ):
            raise Refused(f"{self._name} holds refs that the source does not have; copy to a new remote")

    def _copy_lfs(self, sizes: Mapping[str, int], save: SaveLfs) -> None:
        held = self._target.lfs_sizes()
        lacking = {oid: size for oid, size in sizes.items() if oid not in held}
        progress = self._target.session.count("Copying LFS files", len(lacking), "objects")
        for batch in _batches(lacking):
            with temporary_folder() as folder:
                save(paths := {oid: os.path.join(folder, oid) for oid in batch})
                self._target.store_lfs(paths)
            progress.add(len(batch))
        progress.finish()

    def _verify(self, lfs: Mapping[str, int]) -> None:
        """Everything is read back, and git walks it."""
        copied, report = self._target.state(), self._target.examine()
        problems = [
            *(f"{damage.subject} {damage.problem}" for damage in report.damage),
            *(f"{printable(name)} differs" for name, ref in self._state.refs.items() if copied.id_of(name) != ref.id),
            *(f"the LFS file {oid} is missing" for oid in lfs.keys() - self._target.lfs_sizes().keys()),
        ]
        if problems:
            raise RemoteDamaged(f"the copy failed its check ({problems[0]}); keep the source, and copy to a new remote")


def _batches(sizes: Mapping[str, int]) -> Iterator[list[str]]:
    batch: list[str] = []
    total = 0
    for oid, size in sizes.items():
        batch.append(oid)
        if (total := total + size) >= _BATCH_BYTES or len(batch) == _BATCH_FILES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
