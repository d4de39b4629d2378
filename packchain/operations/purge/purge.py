"""A purge: check that no ref reaches the ids, drop all that no ref reaches, and read the store to prove them gone."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from packchain.errors import InvalidInput, Refused, StoreError, warn
from packchain.formats.names import ID_LENGTHS, matches_any
from packchain.formats.state import State
from packchain.git.repository import Repository
from packchain.operations.doctor.search import StoredIds
from packchain.operations.engines.interface import Engine
from packchain.operations.fetch.request import FetchRequest, NotOnRemote, Want
from packchain.reports import PurgeReport
from packchain.text import printable
from packchain.wording import some_of

from .follow_up import left_to_do
from .reachability import LiveHistory
from .zips import renew_zips

# A push or a restore that lands during a purge can keep a chain alive that holds what is purged.
_MOST_ROUNDS = 3
_MOST_REFS_NAMED = 100


def purge(
    engine: Engine, typed_ids: Sequence[str], *, dry_run: bool, confirm: Callable[[PurgeReport], bool] | None
) -> PurgeReport:
    """Remove the objects from the store for good. `confirm` sees the plan before anything is changed."""
    prefixes = _checked_prefixes(typed_ids)
    _refuse_replica(engine)
    stored = engine.find_stored(prefixes)
    _refuse_ambiguous(prefixes, stored)
    lfs_files, kept_files = _examine(engine, stored)

    listed = engine.read_refs()
    if not listed.state.policy.hash and engine.has_lfs_files(listed):
        warn(
            "this remote has no commits, so its LFS files may be another remote's; only those that you name by their "
            "oid are deleted, even if refs of that remote still point to them"
        )
    lfs_elsewhere = sorted(lfs_files - engine.all_lfs_sizes(listed).keys()) if lfs_files else []

    found = sorted(stored.git | stored.lfs)
    absent = [prefix for prefix in prefixes if not any(id.startswith(prefix) for id in found)]
    for prefix in absent:
        warn(f"the remote stores nothing with the id {prefix}; unless it was purged before, check the id")
    # A mistyped id must not cost the team its undo. With no undo left, going on finishes a purge that was cut short.
    ends_undo = engine.can_undo(listed)
    goes_on = bool(found) or not ends_undo
    plan = PurgeReport(
        url=engine.session.store.name,
        dry_run=dry_run,
        found=tuple(found),
        absent=tuple(absent),
        purges=goes_on,
        ends_undo=goes_on and ends_undo,
        kept_files=tuple(kept_files),
        left_to_do=tuple(left_to_do(engine.session.location, lfs_elsewhere)),
    )
    if dry_run or not goes_on:
        return plan
    if confirm and not confirm(plan):
        raise Refused("the purge was not confirmed, so nothing was changed")

    checked = _drop_until_gone(engine, [*prefixes, *lfs_files], stored.lfs)
    return replace(plan, checked=checked, renewed_zips=tuple(renew_zips(engine)))


def _checked_prefixes(typed_ids: Sequence[str]) -> list[str]:
    if not typed_ids:
        raise InvalidInput("a purge needs the id of a commit or a file; `git rev-parse COMMIT:PATH` gives a file's")
    prefixes = [typed.lower().removeprefix("sha256:") for typed in typed_ids]
    for typed, prefix in zip(typed_ids, prefixes, strict=True):
        if not re.fullmatch("[0-9a-f]{4,64}", prefix):
            raise InvalidInput(
                f"'{printable(typed)}' is not an id; `git rev-parse` gives that of a commit, "
                "and `git rev-parse COMMIT:PATH` that of a file"
            )
    return list(dict.fromkeys(prefixes))


def _refuse_replica(engine: Engine) -> None:
    state = engine.read_refs().state
    state.check_may_purge(engine.session.store.name)
    state.check_writable()


def _refuse_ambiguous(prefixes: Sequence[str], stored: StoredIds) -> None:
    for prefix in prefixes:
        if sum(id.startswith(prefix) for id in stored.git | stored.lfs) > 1:
            raise InvalidInput(f"the remote has several objects whose ids start with {prefix}; give a longer id")


def _examine(engine: Engine, stored: StoredIds) -> tuple[set[str], list[str]]:
    """Refuse to go on while a ref reaches one of the objects.

    Returns the LFS files that must go with the objects, and the files of the commits that stay.
    """
    listed = engine.read_refs()
    with Repository.scratch(listed.state.policy.hash or "sha1") as scratch:
        state = engine.fetch_all(scratch, listed)
        ids = {id for id in stored.git if len(id) == ID_LENGTHS.get(state.policy.hash or "")}
        for id in sorted(ids - scratch.present(ids)):
            with suppress(NotOnRemote):  # It is in what a failed push left behind, which no chain names.
                engine.fetch(scratch, listed, FetchRequest([Want(id, id)]))

        history = LiveHistory(scratch, state)
        lfs_files = stored.lfs | history.lfs_files_behind(ids)
        reaching = history.refs_that_reach(ids | history.pointers_to(lfs_files))
        if reaching:
            raise _still_reached(state, reaching)
        return lfs_files | history.lfs_files_that_go(ids), history.files_that_stay(ids)


def _still_reached(state: State, refs: Sequence[str]) -> Refused:
    reach = "reaches" if len(refs) == 1 else "reach"
    advice = "rewrite or delete those refs, and purge again"
    if any(matches_any(name, state.policy.protected) for name in refs):
        advice = f"run `gitwal unprotect`, {advice}"
    return Refused(f"{some_of(refs, _MOST_REFS_NAMED)} still {reach} what is to be purged; {advice}")


def _drop_until_gone(engine: Engine, prefixes: Sequence[str], named_lfs: set[str]) -> int:
    """Returns how many stored objects were read for the proof."""
    for _ in range(_MOST_ROUNDS):
        engine.drop_unreachable(named_lfs)
        left = engine.find_stored(prefixes)
        if not left.git and not left.lfs:
            return left.checked
        _examine(engine, left)  # Someone may have pushed or restored it meanwhile.
    raise StoreError(
        f"the remote still stores {min(left.git | left.lfs)}; stop pushes and restores for a moment, and purge again"
    )
