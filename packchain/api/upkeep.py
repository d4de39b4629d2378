"""Creating a remote, and keeping it well."""

import os
from contextlib import closing

from packchain.errors import warn
from packchain.git.repository import Repository
from packchain.operations.remote.addresses import locate
from packchain.operations.remote.connect import connect, resolve
from packchain.operations.remote.places import find_remotes
from packchain.progress import OnProgress
from packchain.reports import CompactReport, DoctorReport, FoundRemote, GcReport, RemoteSettings, Status
from packchain.settings import checked_grace, doctor_flags
from packchain.stores.location import ENGINE, parse_url

from .arguments import Address, local_errors, settings_with
from .sessions import engine_on, engine_to_create


def init(remote: Address, *, encrypt: bool = False, key_file: Address | None = None) -> RemoteSettings:
    """Create an empty remote, and the folders above it. One that exists is left as it is."""
    with engine_to_create(locate(remote), key_file, needs_key=encrypt) as engine:
        if encrypt:
            engine.session.store.keys.check_usable()
        settings = engine.create(encrypt)
        if settings.created and not encrypt and engine.name == ENGINE and engine.session.store.has_key:
            warn(
                f"a key is set, but without --encrypt {settings.url} is not encrypted; "
                "if it should be, delete its state.yaml before any push, and run `gitwal init --encrypt`"
            )
        return settings


def status(remote: Address, *, key_file: Address | None = None) -> Status:
    """A remote's settings, refs and sizes, and the upkeep that is due."""
    with engine_on(remote, key_file) as engine:
        return engine.status()


def remotes(place: Address) -> list[FoundRemote]:
    """The remotes at and beneath a folder or a prefix."""
    location = parse_url(os.fspath(place), is_place=True)
    settings = settings_with(None)
    with local_errors(), closing(connect(resolve(location, settings), settings).store) as store:
        return find_remotes(store, location)


def gc(
    remote: Address,
    *,
    grace_hours: float | None = None,
    lfs: bool = False,
    dry_run: bool = False,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> GcReport:
    """Delete the garbage that an earlier run has marked, and mark what is unreachable now. Safe beside pushes.

    The log is kept for the remote's retention if that is longer than the grace, unless `grace_hours` is 0.
    """
    with engine_on(remote, key_file, progress) as engine:
        grace = engine.session.settings.grace_hours if grace_hours is None else checked_grace(grace_hours)
        return engine.gc(grace, lfs=lfs, dry_run=dry_run, purge=grace_hours == 0)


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
    with engine_on(remote, key_file, progress) as engine:
        return engine.compact(ref, force=force, dry_run=dry_run)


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
    from packchain.operations.engines.lfs_servers import warn_of_other_lfs_servers

    full, repair = doctor_flags(full, repair, from_clone, forget_lfs)
    with engine_on(remote, key_file, progress) as engine:
        clone = None if from_clone is None else Repository.at(os.fspath(from_clone))
        report = engine.doctor(full=full, repair=repair, clone=clone, forget_lfs=forget_lfs)
        warn_of_other_lfs_servers(engine)
        return report
