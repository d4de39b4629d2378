"""The remote as one conversation sees it. Each command imports only what it needs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING

from gitwal_helper.lifecycle import say
from packchain.errors import warn
from packchain.operations.engines.last_seen import LastSeen
from packchain.operations.remote.connect import connect, resolve
from packchain.settings import Settings
from packchain.stores.location import BUNDLE_ENGINE, is_relative, parse_url
from packchain.system import find_program
from packchain.text import is_true

from .meter import Meter
from .options import Options

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot
    from packchain.formats.state import State
    from packchain.git.repository import Repository
    from packchain.operations.engines.interface import Engine
    from packchain.operations.fetch.request import Want
    from packchain.operations.push.request import PushResult, Refspec
    from packchain.operations.push.sources import Sources

_OBJECTS_OF_A_PUSH = 3  # A pack, a manifest and a log entry.
_OBJECTS_OF_A_CLONE = 12


class Connection:
    def __init__(self, name: str, url: str) -> None:
        self.options = Options()
        self._name = name
        self._url = url
        self._settings = Settings(os.environ, lambda: self.repository.config)
        self._location = resolve(parse_url(url), self._settings)
        self._memory = LastSeen(
            os.environ.get("GIT_DIR"), url, self._location, lambda path: self.repository.share(path)
        )
        self._listed: Snapshot | None = None
        self._sources: Sources | None = None
        self._cleanup = ExitStack()
        self._is_pushing = False
        self._hinted = False
        self._pushed_to_due_chain = False

    @cached_property
    def repository(self) -> Repository:
        from packchain.git.repository import Repository

        return Repository(os.environ)

    def list(self) -> State:
        return self._look(for_push=False).state

    def list_for_push(self) -> State:
        self._is_pushing = True
        _ = self._session
        # All that needs no answer from the remote comes first, while the state is on its way.
        import packchain.operations.push.push  # noqa: F401
        from packchain.operations.engines.push import check_may_push
        from packchain.operations.push.sources import Sources

        sources = Sources(self.repository)
        has_lfs = os.path.isdir(self.repository.lfs_folder)
        listed = self._look(for_push=True)
        check_may_push(self._engine, listed)
        self._set_up_lfs(push=True)
        if has_lfs:  # The pre-push hook of git-lfs runs next.
            from gitwal_helper.lfs.setup import routed_push

            self._cleanup.enter_context(routed_push(self.repository, self._name, self._url.removeprefix("gitwal::")))
        self._sources = sources.with_head()
        return listed.state

    def fetch(self, wants: Sequence[Want]) -> tuple[str | None, bool]:
        """The one `.keep` file that git will remove, and whether it may skip its connectivity check."""
        listed = self._listed or self._look(for_push=False)
        result = self._engine.fetch(self.repository, listed, self.options.fetch._replace(wants=wants))
        for path in result.keep_files:
            self._cleanup.callback(_remove, path)
        if result.due:
            self._hint_compaction()
        return next(iter(result.keep_files), None), result.connected

    def push(self, refspecs: Sequence[Refspec]) -> PushResult:
        from packchain.operations.engines.push import push
        from packchain.operations.push.request import PushOptions

        listed = self._listed or self._look(for_push=True)
        options = PushOptions(
            self.options.atomic, self.options.dry_run, self.options.notes, self._keeps_lfs_files(listed)
        )
        if not options.dry_run:
            self._memory.check_store_once(self._engine, listed)
        result = push(self._engine, self.repository, listed, refspecs, options, self._sources)
        for message in result.warnings:
            warn(message)
        if listed.version is None and result.snapshot.version is not None:
            self._memory.remember_fit(self._session)
            say(self._creation_notice())  # Even under --quiet: a mistyped address looks just like this.
        self._memory.remember(self._session, result.snapshot)
        self._listed = None
        self._pushed_to_due_chain |= result.due
        return result

    def finish(self) -> None:
        was_listed = self._listed is not None
        if is_relative(self._url) and self._location.scheme == "file" and was_listed and self._is_cloning():
            self._anchor_url()
        if was_listed and not self._sources:
            self._set_up_lfs(push=False)
        if self._pushed_to_due_chain:
            from packchain.operations.engines.upkeep import after_push

            after_push(self._session, self._name_to_type(), self._tell, warn)

    def _creation_notice(self) -> str:
        if self._engine.name == BUNDLE_ENGINE:
            return f"Created a new remote of bundles at {self._location}."
        encryption = "encrypted" if self._session.store.encrypted else "not encrypted"
        return f"Created a new remote at {self._location}, {encryption}."

    def close(self) -> None:
        self._cleanup.close()

    @cached_property
    def _session(self) -> Session:
        # A partial clone starts this program for every few objects that it lacks.
        disk_cache = self._location.scheme != "file" or self.options.fetch.filter is not None
        progress = Meter() if self.options.progress else None
        session = connect(
            self._location, self._settings, progress=progress, disk_cache=disk_cache, requests=self._first_requests()
        )
        self._cleanup.callback(session.store.close)
        return session

    def _first_requests(self) -> int:
        """A guess, as git tells what it wants only after the state has come."""
        is_lazy_fetch = "fetch.negotiationAlgorithm" in os.environ.get("GIT_CONFIG_PARAMETERS", "")
        is_first_checkout = is_lazy_fetch and not os.path.exists(os.path.join(os.environ.get("GIT_DIR", ""), "index"))
        if self._memory.is_first_contact or is_first_checkout:
            return _OBJECTS_OF_A_CLONE
        return _OBJECTS_OF_A_PUSH if self._is_pushing else 1

    @cached_property
    def _engine(self) -> Engine:
        session = self._session
        from packchain.operations.engines.open import engine_of  # Imported while the state is on its way.

        return engine_of(session)

    def _look(self, *, for_push: bool) -> Snapshot:
        by_url = for_push and not self._is_named()
        snapshot = self._engine.read_refs_for_push() if for_push else self._engine.read_refs()
        self._memory.check(self._session, snapshot, by_url=by_url)
        self._memory.remember(self._session, snapshot)
        self._listed = snapshot
        return snapshot

    def _set_up_lfs(self, push: bool) -> None:
        """That takes a git process, so it is done again only when the repository's config has changed."""
        occasion = f"lfs {push} {self._name} {self._url}"
        if self._memory.config_changed_since(occasion) and find_program("git-lfs"):
            from gitwal_helper.lfs.setup import set_up_lfs

            if set_up_lfs(self.repository, self._name, self._url, push=push):
                self._memory.note_config(occasion)

    def _keeps_lfs_files(self, listed: Snapshot) -> bool:
        """Whether this remote is where the clone's LFS files belong."""
        if not (os.path.isdir(self.repository.lfs_folder) or self._engine.has_lfs_files(listed)) or is_true(
            os.environ.get("GIT_LFS_SKIP_PUSH")
        ):
            return False
        from packchain.operations.lfs.endpoint import separate_lfs_url
        from packchain.operations.remote.addresses import lfs_stores, locate_as_git

        if separate_lfs_url(self.repository, self._name, push=True) is None:
            return True
        stores = lfs_stores(self.repository, self._name, push=True)
        return any(resolve(locate_as_git(self.repository, url), self._settings) == self._location for url in stores)

    def _is_cloning(self) -> bool:
        """Git says so only if there is something to fetch. Otherwise, only a clone runs outside a new repository."""
        git_dir = os.environ.get("GIT_DIR", "")
        is_outside = os.path.isabs(git_dir) and os.getcwd() != os.path.normpath(git_dir.removesuffix("/.git"))
        return self.options.fetch.cloning or (is_outside and self.repository.is_empty())

    def _anchor_url(self) -> None:
        """Git keeps a relative address as typed, where it would lead nowhere from inside the clone."""
        key = f"remote.{self._name}.url"
        if self.repository.config.get(key) == f"gitwal::{self._url}":
            self.repository.run(
                "config", "--local", "--", key, f"gitwal::{self._location.path}{'?zip=1' * bool(self._location.zip)}"
            )

    def _is_named(self) -> bool:
        return f"remote.{self._name}.url" in self.repository.config

    def _hint_compaction(self) -> None:
        if not self._hinted:
            from packchain.operations.engines.upkeep import compaction_hint

            self._tell(compaction_hint(self._name_to_type()))
        self._hinted = True

    def _name_to_type(self) -> str:
        return self._name if self._is_named() else str(self._location)

    def _tell(self, message: str) -> None:
        if self.options.verbosity:
            say(message)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
