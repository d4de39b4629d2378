"""`gitwal gc` and `gitwal compact`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

import packchain
from packchain.settings import checked_grace
from packchain.text import plural, printable

from ..arguments import DEFAULT_REMOTE, DryRun, Json, Remote
from ..bars import progress_bars
from ..exits import exit_code
from ..output import amount, complain, error_document, explaining, local_time, print_json, show
from ..registry import Section, command


@command(Section.KEEP_SAFE, order=20)
def gc(
    remotes: Annotated[
        list[str] | None,
        typer.Argument(metavar="[REMOTE]...", help="URLs, paths or git remotes."),
    ] = None,
    grace_hours: Annotated[
        str | None,
        typer.Option(metavar="H", help="How long garbage waits: hours, or a duration like 7d. [default: 24]"),
    ] = None,
    lfs: Annotated[bool, typer.Option("--lfs", help="Also drop LFS files that no kept commit points to.")] = False,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Free the space of what is no longer needed.

    Garbage is marked by one run, and deleted by one after the grace.
    Safe while the team pushes. A remote that fails does not stop the others.

    Examples:
      gitwal gc /shared/project s3://bucket/project
      gitwal gc --grace-hours 0 --dry-run origin
    """
    results: list[object] = []
    status = 0
    remotes = remotes or [DEFAULT_REMOTE]
    for remote in remotes:
        report = None
        try:
            grace = None if grace_hours is None else checked_grace(grace_hours)
            with _naming(remote, always=len(remotes) > 1):
                with progress_bars() as progress:
                    report = packchain.gc(remote, grace_hours=grace, lfs=lfs, dry_run=dry_run, progress=progress)
                results.append(report)
                if not as_json:
                    show(report, False, _describe_gc)
                _check_deleted(report)
        except packchain.GitwalError as error:
            complain(error)
            if report is None:
                results.append(error_document(error))
            status = status or exit_code(error)
    if as_json:
        print_json(results)
    raise typer.Exit(status)


@command(Section.KEEP_SAFE, order=10)
def compact(
    remote: Remote = DEFAULT_REMOTE,
    ref: Annotated[str | None, typer.Option("--ref", metavar="REF", help="Only this ref, and what it shares.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Rewrite it all, and drop what is unreachable.")] = False,
    with_gc: Annotated[bool, typer.Option("--with-gc", help="Run gc afterwards.")] = False,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Join many small pushes, so that clones stay fast.

    Safe while the team pushes, and needs no clone.

    Examples:
      gitwal compact --with-gc origin
      gitwal compact --force origin && gitwal gc --grace-hours 0 origin
    """
    with explaining(as_json), _naming(remote):
        with progress_bars() as progress:
            report = packchain.compact(remote, ref=ref, force=force, dry_run=dry_run, progress=progress)
            collected = packchain.gc(remote, dry_run=dry_run, progress=progress) if with_gc else None
        lines = list(_describe_compaction(report))
        if collected:
            lines += _describe_gc(collected)
        show({**vars(report), "gc": collected}, as_json, lambda _: lines)
    if collected:
        with explaining(), _naming(remote):
            _check_deleted(collected)


@contextmanager
def _naming(remote: str, *, always: bool = False) -> Iterator[None]:
    """Put the remote's name before an error that lacks it, since one job may maintain many remotes."""
    try:
        yield
    except packchain.GitwalError as error:
        name = _without_secrets(remote)
        words = re.split(r"[\s;,']+", str(error))
        if always or name.removeprefix("gitwal::") not in words:
            error.args = (f"{name}: {error}",)
        raise


def _without_secrets(remote: str) -> str:
    """The address as it was typed, but without a login or options, which may hold a password."""
    if os.path.exists(remote):
        return printable(remote)
    address, _, options = remote.partition("?")
    prefix = re.match(r"(gitwal::)?([\w+.-]+://)?", address)
    scheme = prefix[0] if prefix else ""
    if "@" in options:  # The question mark may be part of a password.
        return printable(f"{scheme}...")
    _, _, host_and_path = address.removeprefix(scheme).rpartition("@")
    return printable(scheme + host_and_path)


def _check_deleted(report: packchain.GcReport) -> None:
    """Fail if gc could not delete. Nothing is harmed, but a job that can never delete should not pass unnoticed."""
    if report.undeleted:
        raise packchain.StoreError(f"some garbage stays until a later run: {report.undeleted}")


def _describe_gc(report: packchain.GcReport) -> Iterator[str]:
    if report.replica_of:
        yield f"{report.url} is a replica of {report.replica_of}; `gitwal replicate` drops what that has collected."
        return
    freed = "Would free" if report.dry_run else "Freed"
    dropped = "Would drop" if report.dry_run else "Dropped"
    later = packchain.Amount(
        objects=report.marked.objects + report.waiting.objects, bytes=report.marked.bytes + report.waiting.bytes
    )
    yield f"{report.url} (dry run: nothing is changed)" if report.dry_run else report.url
    yield f"  {freed} {amount(report.swept) if report.swept.objects else 'nothing'}."
    if later.objects and report.next_sweep:
        yield f"  Later runs will free {amount(later)}, from {local_time(report.next_sweep)}."
    if report.pruned_lfs.objects:
        yield f"  {dropped} {amount(report.pruned_lfs, 'LFS file')} that no commit points to."
    if report.trimmed_log_entries and not report.dry_run:
        yield f"  The log no longer keeps the old commits of {plural(report.trimmed_log_entries, 'change')}."
    if report.live.objects:
        yield f"  Still in use: {amount(report.live)}."


def _describe_compaction(report: packchain.CompactReport) -> Iterator[str]:
    subject = f"{amount(report.replaced, 'segment')} of {plural(len(report.refs), 'ref')}"
    if not report.refs:
        yield f"{report.url}: nothing is due for compaction."
    elif report.written is None:
        yield f"{report.url}: would rewrite {subject}."
    else:
        yield f"{report.url}: rewrote {subject} as {amount(report.written, 'segment')}."
