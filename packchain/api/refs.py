"""A remote's refs, its log and its rules."""

import os
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

from packchain.errors import warn
from packchain.operations.engines.interface import Engine
from packchain.operations.gc.retention import set_retention
from packchain.operations.push.quota import set_quota
from packchain.operations.refs.log import read_log
from packchain.operations.remote.status import settings_of
from packchain.reports import LogEntry, RefChange, RemoteSettings, RestorePlan

from .arguments import Address
from .sessions import checked_interval, engine_on, session_on


def log(
    remote: Address,
    ref: str | None = None,
    *,
    limit: int | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    key_file: Address | None = None,
) -> list[LogEntry]:
    """The log of the last year, newest first."""
    with session_on(remote, key_file, bundles_lack="keeps no log") as session:
        return read_log(session, ref, limit=limit, since=since, until=until)


def watch(
    remote: Address,
    *,
    cursor: Address | None = None,
    once: bool = False,
    interval: float = 5,
    accept_gap: bool = False,
    key_file: Address | None = None,
) -> Iterator[LogEntry]:
    """Yield each change from now on, or from where the file `cursor` has got to.

    The cursor moves past an entry only when the next one is asked for, so each is delivered at least once.
    """
    from packchain.operations.refs.watch import Watcher

    with session_on(remote, key_file, bundles_lack="keeps no log to watch") as session:
        watcher = Watcher(session, None if cursor is None else os.fspath(cursor), accept_gap)
        yield from watcher.follow(None if once else checked_interval(interval))


def restore(
    remote: Address,
    ref: str,
    *,
    to: int | None = None,
    dry_run: bool = False,
    confirm: Callable[[RestorePlan], bool] | None = None,
    key_file: Address | None = None,
) -> RefChange:
    """Undo a ref's last change, or give it the value that it had just after the log entry `to`.

    It warns if that deletes the ref, or leaves an earlier forced push standing. `confirm` then sees the plan, and
    can stop it.
    """
    from packchain.operations.refs.restore import restore as restore_ref

    def warn_and_confirm(plan: RestorePlan) -> bool:
        for message in plan.warnings:
            warn(message)
        return confirm is None or confirm(plan)

    with engine_on(remote, key_file) as engine:
        session = engine.packchain_session("has no undo")
        change = restore_ref(session, ref, to, dry_run=dry_run, confirm=warn_and_confirm)
        if not dry_run:
            _update_zip(engine, change)
        return change


def protect(remote: Address, pattern: str, *, key_file: Address | None = None) -> RemoteSettings:
    """Refuse forced pushes to, and deletions of, the refs that match a name or a glob."""
    with engine_on(remote, key_file) as engine:
        return engine.protect(pattern)


def unprotect(remote: Address, pattern: str, *, key_file: Address | None = None) -> RemoteSettings:
    """Remove a pattern that `protect` has added."""
    with engine_on(remote, key_file) as engine:
        return engine.unprotect(pattern)


def set_head(remote: Address, branch: str, *, key_file: Address | None = None) -> RemoteSettings:
    """Choose the branch that a clone checks out."""
    with engine_on(remote, key_file) as engine:
        return engine.set_head(branch)


def delete_branch(remote: Address, branch: str, *, key_file: Address | None = None) -> RefChange:
    """Delete a branch. On packchain, `restore` brings it back."""
    with engine_on(remote, key_file) as engine:
        change = engine.delete_branch(branch)
        _update_zip(engine, change)
        return change


def quota(remote: Address, size: int | None = None, *, key_file: Address | None = None) -> RemoteSettings:
    """Set the quota in bytes, lift it with 0, or only read it."""
    with session_on(remote, key_file, bundles_lack="has no quota") as session:
        state = session.read_state().state if size is None else set_quota(session, size)
        return settings_of(session, state)


def retention(
    remote: Address, duration: timedelta | int | None = None, *, key_file: Address | None = None
) -> RemoteSettings:
    """Set how long every change can be undone (a number is in seconds), lift that with 0, or only read it."""
    seconds = round(duration.total_seconds()) if isinstance(duration, timedelta) else duration
    with session_on(remote, key_file, bundles_lack="has no undo, and so no retention") as session:
        state = session.read_state().state if seconds is None else set_retention(session, seconds)
        return settings_of(session, state)


def _update_zip(engine: Engine, change: RefChange) -> None:
    if engine.session.location.zip and not engine.session.store.encrypted:
        from packchain.operations.engines.branch_zip import update_zips

        for message in update_zips(engine, {change.ref: change.new}):
            warn(message)
