"""The public functions. `remote` is a URL, with or without `gitwal::`, a path, or a git remote's name."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

from .chains.state.records import MEMORY_CACHE_BYTES
from .chains.state.session import Session
from .errors import InvalidInput, explain_os_error
from .git.folders import clear_leftovers
from .git.repository import Repository
from .operations.compact.compact import compact as compact_chains
from .operations.doctor.check import check, with_fitness
from .operations.doctor.repair import repair as repair_remote
from .operations.files.archive import archive as write_archive
from .operations.files.bundle import bundle as write_bundle
from .operations.gc.gc import collect
from .operations.gc.retention import set_retention
from .operations.push.quota import set_quota
from .operations.refs import branches
from .operations.refs.log import read_log
from .operations.refs.protect import add_pattern, remove_pattern
from .operations.refs.restore import restore as restore_ref
from .operations.remote.addresses import locate
from .operations.remote.connect import ambient_settings, connect
from .operations.remote.init import create
from .operations.remote.status import settings_of, survey
from .progress import OnProgress, with_totals_only
from .remote import Remote
from .reports import Account, CompactReport, DoctorReport, Export, GcReport, LogEntry, RefChange, RemoteSettings, Status
from .settings import checked_grace, doctor_flags
from .stores import stack
from .stores.wrappers.keys import write_key

one_login = stack.one_login
Address = str | os.PathLike[str]


def open_remote(url: Address, *, cache_bytes: int = MEMORY_CACHE_BYTES, key_file: Address | None = None) -> Remote:
    """Open a remote for reading. `cache_bytes` bounds the cache in memory."""
    settings = ambient_settings(key_file=None if key_file is None else os.fspath(key_file))
    with _local_errors():
        session = connect(locate(url), settings)
        session.records.cache.max_bytes = cache_bytes
        return Remote(session)


def init(remote: Address, *, encrypt: bool = False) -> RemoteSettings:
    """Create an empty remote, and the folders above it. One that exists is left as it is."""
    location = locate(remote)
    with _local_errors():
        session = connect(location, ambient_settings())
        if location.scheme == "file":
            if encrypt:
                session.store.check_key()
            os.makedirs(os.path.dirname(location.path), exist_ok=True)
        state, created = create(session, encrypt)
        return replace(settings_of(session, state), created=created)


def status(remote: Address) -> Status:
    with _session(remote) as session:
        return survey(session, session.settings.grace_hours)


def gc(
    remote: Address,
    *,
    grace_hours: float | None = None,
    lfs: bool = False,
    dry_run: bool = False,
    progress: OnProgress | None = None,
) -> GcReport:
    """Sweep what an earlier run condemned, and condemn what is unreachable now. Safe beside pushes.

    The log is kept for the remote's retention if that is longer than the grace, unless `grace_hours` is 0.
    """
    with _session(remote, progress) as session:
        grace = session.settings.grace_hours if grace_hours is None else checked_grace(grace_hours)
        return collect(session, grace, dry_run=dry_run, lfs=lfs, purge=grace_hours == 0)


def compact(
    remote: Address,
    *,
    ref: str | None = None,
    force: bool = False,
    dry_run: bool = False,
    progress: OnProgress | None = None,
) -> CompactReport:
    """If the remote is due, join its chains and rewrite what is largely dead. `force` rewrites everything."""
    with _session(remote, progress) as session:
        return compact_chains(session, ref, force=force, dry_run=dry_run)


def doctor(
    remote: Address,
    *,
    full: bool = False,
    repair: bool = False,
    from_clone: Address | None = None,
    forget_lfs: bool = False,
    progress: OnProgress | None = None,
) -> DoctorReport:
    """Examine a remote. After a repair, the report tells what is still damaged.

    `from_clone` supplies what is lost, and `forget_lfs` gives up the damaged LFS files that are left. Each
    implies `repair` and `full`.
    """
    full, repair = doctor_flags(full, repair, from_clone, forget_lfs)
    with _session(remote, progress) as session:
        if repair:
            clone = None if from_clone is None else Repository.at(os.fspath(from_clone))
            report = repair_remote(session, clone, full=full, forget_lfs=forget_lfs)
        else:
            report = check(session, full=full)
        return with_fitness(session, report)


def log(
    remote: Address,
    ref: str | None = None,
    *,
    limit: int | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
) -> list[LogEntry]:
    """The log of the last year, newest first."""
    with _session(remote) as session:
        return read_log(session, ref, limit=limit, since=since, until=until)


def restore(remote: Address, ref: str, *, to: int | None = None) -> RefChange:
    """Undo a ref's last change, or give it the value that it had just after the log entry `to`."""
    with _session(remote) as session:
        return restore_ref(session, ref, to)


def protect(remote: Address, pattern: str) -> RemoteSettings:
    """Refuse forced pushes to, and deletions of, the refs that match a name or a glob."""
    with _session(remote) as session:
        state, matched = add_pattern(session, pattern)
        return replace(settings_of(session, state), matched=matched)


def unprotect(remote: Address, pattern: str) -> RemoteSettings:
    with _session(remote) as session:
        return settings_of(session, remove_pattern(session, pattern))


def set_head(remote: Address, branch: str) -> RemoteSettings:
    with _session(remote) as session:
        return settings_of(session, branches.set_head(session, branch))


def delete_branch(remote: Address, branch: str) -> RefChange:
    with _session(remote) as session:
        return branches.delete_branch(session, branch)


def quota(remote: Address, size: int | None = None) -> RemoteSettings:
    """Set the quota in bytes, lift it with 0, or only read it."""
    with _session(remote) as session:
        return settings_of(session, session.read_state().state if size is None else set_quota(session, size))


def retention(remote: Address, duration: timedelta | int | None = None) -> RemoteSettings:
    """Set how long every change can be undone (a number is in seconds), lift that with 0, or only read it."""
    seconds = round(duration.total_seconds()) if isinstance(duration, timedelta) else duration
    with _session(remote) as session:
        return settings_of(session, session.read_state().state if seconds is None else set_retention(session, seconds))


def archive(
    remote: Address,
    rev: str,
    output: Address,
    *,
    format: str | None = None,
    lfs: bool = True,
    progress: OnProgress | None = None,
) -> Export:
    """Write a revision to a file or a bucket URL as `zip`, `tar` or `tar.gz`: by default, as its name ends."""
    with _session(remote, progress) as session:
        return write_archive(session, rev, os.fspath(output), format, lfs)


def bundle(remote: Address, output: Address, *, progress: OnProgress | None = None) -> Export:
    """Write every ref to a file or a bucket URL as a stock git bundle."""
    with _session(remote, progress) as session:
        return write_bundle(session, os.fspath(output))


def keygen(path: Address) -> None:
    """Write a new key to a file that only its owner can read."""
    with _local_errors():
        write_key(os.fspath(path))


def login(
    service: str, account: str | None = None, *, ask: Callable[[str], str], app_key: str | None = None
) -> Account:
    """Log in to `dropbox`. `ask` is given the address to visit, and returns the code that is shown there."""
    _check_service(service)
    from .stores.backends.dropbox import accounts, oauth

    account = account or accounts.DEFAULT_ACCOUNT
    with _local_errors():
        oauth.log_in(account, app_key, ask)
    return Account(service=service, name=account, file=accounts.file_of(account), changed=True)


def logout(service: str, account: str | None = None) -> Account:
    """Revoke an account's token, and delete it."""
    _check_service(service)
    from .stores.backends.dropbox import accounts, oauth

    account = account or accounts.DEFAULT_ACCOUNT
    with _local_errors():
        return Account(service=service, name=account, file=accounts.file_of(account), changed=oauth.log_out(account))


def _check_service(service: str) -> None:
    if service != "dropbox":
        raise InvalidInput("only dropbox has a login; buckets use their provider's credentials, and SSH your own")


@contextmanager
def _session(remote: Address, progress: OnProgress | None = None) -> Iterator[Session]:
    clear_leftovers()
    with _local_errors():
        session = connect(locate(remote), ambient_settings(), progress=with_totals_only(progress))
        try:
            yield session
        finally:
            session.store.close()


@contextmanager
def _local_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise explain_os_error(error) from error
