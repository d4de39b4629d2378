"""Renewing the archives that `?zip=1` has left in a remote. A stale one may hold a purged file."""

import os
import zipfile

from packchain.errors import StoreError
from packchain.formats.names import BRANCHES
from packchain.git.folders import temporary_folder
from packchain.operations.engines.branch_zip import update_zips
from packchain.operations.engines.interface import Engine
from packchain.stores.named_files import ZIP_FILE
from packchain.text import printable


def renew_zips(engine: Engine) -> list[str]:
    """Write each archive again from its branch, or delete it if the branch is gone. Returns those branches.

    This happens whether or not the URL has `?zip=1`, since a teammate's may have it.
    """
    branches = _branches_with_zips(engine)
    state = engine.read_refs().state
    # An encrypted remote should hold no archive at all.
    tips = {branch: None if engine.session.store.encrypted else state.id_of(branch) for branch in branches}
    failures = update_zips(engine, tips)

    newest = engine.read_refs().state
    for branch in _branches_with_zips(engine):
        if _commit_of_zip(engine, branch) not in {state.id_of(branch), newest.id_of(branch)} - {None}:
            cause = f" ({failures[0]})" if failures else ""
            raise StoreError(f"the {ZIP_FILE} of {printable(branch)} is still stale{cause}; delete it, or purge again")
    return branches


def _branches_with_zips(engine: Engine) -> list[str]:
    store = engine.session.store
    if "refs" not in (store.top_names() or ()):
        return []
    names = (BRANCHES + entry.name for entry in store.named_files().walk(BRANCHES.rstrip("/")))
    return sorted(name.removesuffix(f"/{ZIP_FILE}") for name in names if name.endswith(f"/{ZIP_FILE}"))


def _commit_of_zip(engine: Engine, branch: str) -> str | None:
    """The commit that the stored archive was made from, which `git archive` records as its comment."""
    with temporary_folder() as folder:
        path = os.path.join(folder, ZIP_FILE)
        if not engine.session.store.named_files().download(f"{branch}/{ZIP_FILE}", path):
            return None
        if not zipfile.is_zipfile(path):
            return None
        with zipfile.ZipFile(path) as archive:
            return archive.comment.decode("ascii", "replace")
