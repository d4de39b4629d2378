"""Making sure that the remote has the LFS files that a push points to.

Git-lfs cannot be relied on for this. It skips the files that it takes the remote to have, and that is wrong after a
backup was restored.
"""

import os
from collections.abc import Collection, Sequence

from packchain.chains.read.lfs_file import pointers_in
from packchain.chains.state.session import Snapshot
from packchain.git.history import exact_exclusions
from packchain.git.process import excluding
from packchain.git.repository import Repository
from packchain.operations.push.request import PushOptions, Update

from .interface import Engine


def upload_missing_files(
    engine: Engine, repository: Repository, listed: Snapshot, updates: Sequence[Update], *, is_relayed: bool
) -> tuple[Snapshot, list[str]]:
    """Upload, from the repository, each LFS file that the new commits point to and the remote lacks.

    Returns the newest snapshot that was read, and the ids of the files that the repository lacks too.
    """
    haves = {ref.target for ref in listed.state.refs.values()}
    pointed_to = _new_pointers(repository, updates, haves)
    if not pointed_to:
        return listed, []
    if is_relayed and not engine.has_lfs_files(listed) and _uses_another_server(repository, updates):
        return listed, []
    newest = engine.read_refs_for_push()  # Git-lfs has uploaded since the refs were listed.
    missing = pointed_to.difference(engine.lfs_sizes(newest, pointed_to))
    if not missing:
        return newest, []

    # These questions cost more, so they are asked only now: which refs will be refused, and exactly which commits
    # the remote has, also beneath tips that this repository has not fetched and whatever the commits' dates.
    refused = engine.update_refs(repository, listed, newest, updates, PushOptions(dry_run=True)).refused
    accepted = [update for update in updates if update.ref not in refused]
    haves |= engine.common_commits(repository, newest.state)
    haves = exact_exclusions(repository, [update.tip.id for update in accepted if update.tip], haves)
    missing &= _new_pointers(repository, accepted, haves)

    paths = {oid: repository.lfs_path(oid) for oid in sorted(missing) if os.path.isfile(repository.lfs_path(oid))}
    if paths:
        uploaded = engine.store_lfs(newest, paths)
        uploaded.raise_first_failure()
        newest = uploaded.snapshot
    return newest, sorted(missing.difference(paths))


def _uses_another_server(repository: Repository, updates: Sequence[Update]) -> bool:
    """Guess from the first pushed tip, for a repository that is not the pusher's and so lacks their settings."""
    from .lfs_servers import names_another_lfs_server

    return names_another_lfs_server(repository, next(update.tip.id for update in updates if update.tip))


def _new_pointers(repository: Repository, updates: Sequence[Update], haves: Collection[str]) -> set[str]:
    tips = [update.tip.id for update in updates if update.tip]
    return pointers_in(repository, [*tips, *excluding(haves)]) if tips else set()
