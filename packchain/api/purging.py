"""Removing a secret, or anything else, from a remote for good."""

from collections.abc import Callable, Iterable

from packchain.progress import OnProgress
from packchain.reports import PurgeReport

from .arguments import Address
from .sessions import engine_on


def purge(
    remote: Address,
    ids: Iterable[str],
    *,
    dry_run: bool = False,
    confirm: Callable[[PurgeReport], bool] | None = None,
    progress: OnProgress | None = None,
    key_file: Address | None = None,
) -> PurgeReport:
    """Remove commits, files or LFS files from all that the remote stores, and prove it by reading the store.

    While a ref reaches one of them, this raises `Refused` and names the refs. Otherwise it deletes everything that
    no ref reaches, so no earlier change to any ref can be restored. `confirm` sees the plan first, and can stop it.
    """
    from packchain.operations.purge.purge import purge as purge_remote

    typed_ids = [ids] if isinstance(ids, str) else list(ids)
    with engine_on(remote, key_file, progress) as engine:
        return purge_remote(engine, typed_ids, dry_run=dry_run, confirm=confirm)
