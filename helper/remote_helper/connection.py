"""The remote as one conversation sees it. Each command imports only what it needs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING

from gitwal_helper.lifecycle import say
from packchain.errors import BundleEngine, GitwalError
from packchain.operations.remote.connect import configured, connect
from packchain.operations.remote.last_seen import LastSeen
from packchain.settings import Settings
from packchain.stores.location import is_relative, parse_url
from packchain.system import find_program
from packchain.text import is_true

from .meter import Meter
from .options import Options

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot
    from packchain.formats.state import State
    from packchain.git.repository import Repository
    from packchain.operations.fetch.request import Want
    from packchain.operations.push.push import PushResult, Refspec
    from packchain.operations.push.sources import Sources

    from .bundle_connection import BundleConnection

_OBJECTS_OF_A_PUSH = 3  # A pack, a manifest and a log entry.
_OBJECTS_OF_A_CLONE = 12


class Connection:
    def __init__(self, name: str, url: str) -> None:
        self.options = Options()
        self._name = name
        self._url = url
        self._settings = Settings(os.environ, lambda: self.repository.config)
        self._location = configured(parse_url(url), self._settings)
        self._memory = LastSeen(
            os.environ.get("GIT_DIR"), url, self._location, lambda path: self.repository.share(path)
        )
        self._listed: Snapshot | None = None
        self._bundles: BundleConnection | None = None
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
        return self._look(for_push=False)

    def list_for_push(self) -> State:
        self._is_pushing = True
        _ = self._session
        # All that needs no answer from the remote comes first, while the state is on its way.
        import packchain.operations.push.push  # noqa: F401
        from packchain.operations.push.sources import Sources

        sources = Sources(self.repository)
        has_lfs = os.path.isdir(self.repository.lfs_folder)
        state = self._look(for_push=True)
        if state.replica:
            state.check_writable()
        if self._location.zip:
            from packchain.operations.files.branch_zip import check_may_zip

            check_may_zip(self._session)
        self._set_up_lfs(push=True)
        if has_lfs:  # The pre-push hook of git-lfs runs next.
            from gitwal_helper.lfs.setup import routed_push

            self._cleanup.enter_context(routed_push(self.repository, self._name, self._url.removeprefix("gitwal::")))
        self._sources = sources.with_head()
        return state

    def fetch(self, wants: Sequence[Want]) -> tuple[str | None, bool]:
        """The one `.keep` file that git will remove, and whether it may skip its connectivity check."""
        from packchain.operations.fetch.fetch import fetch

        if not self._listed and not self._bundles:
            self._look(for_push=False)
        request = self.options.fetch._replace(wants=wants)
        if self._bundles:
            result = self._bundles.fetch(self.repository, request)
        else:
            result = fetch(self._session, self.repository, self._listed or self._session.read_state(), request)
        for path in result.keep_files:
            self._cleanup.callback(_remove, path)
        if result.due:
            self._hint_compaction()
        return next(iter(result.keep_files), None), result.connected

    def push(self, refspecs: Sequence[Refspec]) -> PushResult:
        from packchain.operations.push.push import PushOptions, push

        if not self._listed and not self._bundles:
            self._look(for_push=True)
        options = PushOptions(self.options.atomic, self.options.dry_run, self.options.notes)
        if self._bundles:
            return self._bundles.push(self.repository, refspecs, options, self._sources, bool(self._location.zip))
        listed = self._listed or self._session.state_to_change()
        options = options._replace(keeps_lfs_files=self._keeps_lfs_files(listed.state))
        if not options.dry_run:
            self._memory.check_fit_once(self._session, listed)
        result = push(self._session, self.repository, listed, refspecs, options, self._sources)
        if listed.version is None and result.snapshot.version is not None:
            self._memory.remember_fit(self._session)
            # Even under --quiet: a mistyped address looks just like this.
            say(
                f"Created a new remote at {self._location}, {'' if self._session.store.encrypted else 'not '}encrypted."
            )
        self._memory.remember(self._session, result.snapshot)
        if self._location.zip and not options.dry_run:
            from packchain.operations.files.branch_zip import leave_newest_zips

            leave_newest_zips(self._session, self.repository, result.pushed)
        self._listed = None
        self._pushed_to_due_chain |= result.due
        return result

    def finish(self) -> None:
        was_listed = self._listed or self._bundles
        if is_relative(self._url) and self._location.scheme == "file" and was_listed and self._is_cloning():
            self._anchor_url()
        if was_listed and not self._sources:
            self._set_up_lfs(push=False)
        if self._pushed_to_due_chain:
            self._maintain()

    def _maintain(self) -> None:
        """Git has its answer by now, and nothing here may fail the push."""
        try:
            if not self._settings.auto_maintain:
                return self._hint_compaction()
            from packchain.operations.compact.compact import maintain

            self._tell("gitwal: compacting the remote, as gitwal.autoMaintain asks")
            maintain(connect(self._location, self._settings, progress=self._session.progress))
        except Exception as error:
            problem = error if isinstance(error, GitwalError) else repr(error)
            say(f"warning: the push is safe, but maintenance failed: {problem}")
        return None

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

    def _look(self, *, for_push: bool) -> State:
        by_url = for_push and not self._is_named()
        try:
            snapshot = self._session.state_to_change() if for_push else self._session.read_state()
        except BundleEngine:
            from .bundle_connection import BundleConnection

            self._bundles = BundleConnection(self._session, self._memory, for_push=for_push, by_url=by_url)
            return self._bundles.listing.state
        self._memory.check(self._session, snapshot, by_url=by_url)
        self._memory.remember(self._session, snapshot)
        self._listed = snapshot
        return snapshot.state

    def _set_up_lfs(self, push: bool) -> None:
        """That takes a git process, so it is done again only when the repository's config has changed."""
        occasion = f"lfs {push} {self._name} {self._url}"
        if self._memory.config_changed_since(occasion) and find_program("git-lfs"):
            from gitwal_helper.lfs.setup import set_up_lfs

            if set_up_lfs(self.repository, self._name, self._url, push=push):
                self._memory.note_config(occasion)

    def _keeps_lfs_files(self, state: State) -> bool:
        """Whether this remote is where the clone's LFS files belong."""
        if not (state.lfs or os.path.isdir(self.repository.lfs_folder)) or is_true(os.environ.get("GIT_LFS_SKIP_PUSH")):
            return False
        from packchain.operations.lfs.endpoint import separate_lfs_url
        from packchain.operations.remote.addresses import lfs_stores, locate_as_git

        if separate_lfs_url(self.repository, self._name, push=True) is None:
            return True
        stores = lfs_stores(self.repository, self._name, push=True)
        return any(configured(locate_as_git(self.repository, url), self._settings) == self._location for url in stores)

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
            name = self._name if self._is_named() else self._location
            self._tell(f"hint: this remote is due for compaction; run `gitwal compact {name}`")
        self._hinted = True

    def _tell(self, message: str) -> None:
        if self.options.verbosity:
            say(message)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
