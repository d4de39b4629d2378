"""Creating a remote, and keeping it well."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from packchain.errors import BundleEngine, warn
from packchain.git.repository import Repository
from packchain.operations.compact.compact import compact as compact_chains
from packchain.operations.compact.compact import nothing_compacted
from packchain.operations.doctor.check import check, with_fitness
from packchain.operations.gc.gc import collect, idle_report
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.init import create
from packchain.operations.remote.status import settings_of, survey
from packchain.progress import OnProgress
from packchain.reports import CompactReport, DoctorReport, FoundRemote, GcReport, RemoteSettings, Status
from packchain.settings import checked_grace, doctor_flags
from packchain.stores.location import parse_url
from packchain.stores.wrappers.keys import write_key

from .sessions import Address, by_engine, local_errors, make_folders_above, session_on

if TYPE_CHECKING:
    from packchain.operations.bundles.manage import ManagedBundles


def init(remote: Address, *, encrypt: bool = False, key_file: Address | None = None) -> RemoteSettings:
    """Create an empty remote, and the folders above it. One that exists is left as it is."""
    with session_on(location := locate(remote), key_file) as session:

        def on_chains() -> RemoteSettings:
            state, created = create(session, encrypt)
            if created and not encrypt and session.settings.key_file:
                warn(
                    "a key is set, but without --encrypt the remote is not encrypted; "
                    "if it should be, delete it and add that"
                )
            return replace(settings_of(session, state), created=created)

        if encrypt:
            session.store.check_key()
        make_folders_above(location)
        return by_engine(session, on_chains, lambda bundles: bundles.init(encrypt))


def status(remote: Address, *, key_file: Address | None = None) -> Status:
    with session_on(remote, key_file) as session:
        return by_engine(
            session, lambda: survey(session, session.settings.grace_hours), lambda bundles: bundles.status()
        )


def remotes(place: Address) -> list[FoundRemote]:
    """The remotes at and beneath a folder or a prefix."""
    from packchain.operations.remote.places import find_remotes

    with session_on(location := parse_url(os.fspath(place), is_place=True), None) as session:
        return find_remotes(session.store, location)


def gc(
    remote: Address,
    *,
    grace_hours: float | None = None,
    lfs: bool = False,
    dry_run: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> GcReport:
    """Sweep what an earlier run condemned, and condemn what is unreachable now. Safe beside pushes.

    The log is kept for the remote's retention if that is longer than the grace, unless `grace_hours` is 0.
    """
    with session_on(remote, key_file, progress) as session:
        grace = session.settings.grace_hours if grace_hours is None else checked_grace(grace_hours)

        def on_bundles(bundles: "ManagedBundles") -> GcReport:
            bundles.existing()
            if not dry_run:
                session.store.clear_unfinished(session.world.now() - max(grace, 1) * 3600)
            return idle_report(bundles.name, grace, dry_run)

        return by_engine(
            session, lambda: collect(session, grace, dry_run=dry_run, lfs=lfs, purge=grace_hours == 0), on_bundles
        )


def compact(
    remote: Address,
    *,
    ref: str | None = None,
    force: bool = False,
    dry_run: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> CompactReport:
    """If the remote is due, join its chains and rewrite what is largely dead. `force` rewrites everything."""

    def on_bundles(bundles: "ManagedBundles") -> CompactReport:
        bundles.existing()
        return nothing_compacted(bundles.name, dry_run)

    with session_on(remote, key_file, progress) as session:
        return by_engine(session, lambda: compact_chains(session, ref, force=force, dry_run=dry_run), on_bundles)


def doctor(
    remote: Address,
    *,
    full: bool = False,
    repair: bool = False,
    from_clone: Address | None = None,
    forget_lfs: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> DoctorReport:
    """Examine a remote. After a repair, the report tells what is still damaged.

    `from_clone` supplies what is lost, and `forget_lfs` gives up the damaged LFS files that are left. Each
    implies `repair` and `full`.
    """
    full, repair = doctor_flags(full, repair, from_clone, forget_lfs)

    def on_chains() -> DoctorReport:
        if not repair:
            return with_fitness(session, check(session, full=full))
        from packchain.operations.doctor.repair import repair as repair_remote

        clone = None if from_clone is None else Repository.at(os.fspath(from_clone))
        return with_fitness(session, repair_remote(session, clone, full=full, forget_lfs=forget_lfs))

    def on_bundles(bundles: "ManagedBundles") -> DoctorReport:
        from packchain.operations.bundles import doctor

        if from_clone is not None or forget_lfs:
            raise BundleEngine(
                "is mended by deleting the damaged file and pushing again, not by --from or --forget-lfs"
            )
        return (doctor.repair if repair else doctor.check)(bundles, full)

    with session_on(remote, key_file, progress) as session:
        return by_engine(session, on_chains, on_bundles)


def keygen(path: Address) -> None:
    """Write a new key to a file that only its owner can read."""
    with local_errors():
        write_key(os.fspath(path))
