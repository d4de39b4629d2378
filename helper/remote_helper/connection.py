"""The remote as one conversation with git sees it: what `list`, `fetch` and `push` do.

A push comes in three steps. Git asks for `list_for_push`; it runs the pre-push hook, in which git-lfs uploads; then it
names the refs to `push`. Each command imports only what it needs.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING

from packchain.errors import NothingAtAddress, warn
from packchain.operations.engines.last_seen import LastSeen
from packchain.operations.remote.connect import connect, resolve
from packchain.settings import Settings
from packchain.stores.location import is_relative, parse_url
from packchain.stores.stack import NETWORK_TRANSFERS

from .lfs_wiring import LfsWiring
from .options import Options

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot
    from packchain.formats.state import State
    from packchain.git.repository import Repository
    from packchain.operations.engines.interface import Engine
    from packchain.operations.fetch.request import FetchResult, Want
    from packchain.operations.push.request import PushResult, Refspec
    from packchain.operations.push.sources import Sources
    from packchain.progress import OnProgress

    from .notices import Notices

_REQUESTS_OF_A_PUSH = 3  # A pack, a manifest and a log entry.
_REQUESTS_OF_A_CLONE = NETWORK_TRANSFERS


class Connection:
    """One remote and the local repository. `name` is what the user typed: a git remote's name, or a URL.

    The store is opened by the first command that needs it, since git sends its options first.
    """

    def __init__(self, name: str, url: str) -> None:
        self.options = Options()
        self._name = name
        self._url = url
        self._settings = Settings(os.environ, lambda: self.repository.config)
        self._location = resolve(parse_url(url), self._settings)
        git_dir = os.environ.get("GIT_DIR")
        self._last_seen = LastSeen(git_dir, url, self._location, lambda path: self.repository.share(path))
        self._lfs = LfsWiring(lambda: self.repository, name, url, self._last_seen)
        self._listed: Snapshot | None = None  # The remote as git was last shown it.
        self._sources: Sources | None = None  # The local refs as git read them for a push.
        self._is_pushing = False
        self._push_made_compaction_due = False
        self._cleanup = ExitStack()
        self._cleanup.callback(self._lfs.close)

    @cached_property
    def repository(self) -> Repository:
        from packchain.git.repository import Repository

        return Repository(os.environ)

    def list(self) -> State:
        """Read the remote's refs, for a fetch."""
        _ = self._session  # This sends the request for the state. What needs no answer is done while it is under way.
        is_first_contact = self._last_seen.is_first_contact
        if _is_lazy_fetch() or is_first_contact:
            self._load_fetch()
        seen_sequence = self._last_seen.sequence
        listed = self._read_refs(for_push=False)
        if seen_sequence == listed.state.sequence - 1:
            self._engine.expect_fetch_of_last_push(listed)
        elif is_first_contact:
            self._engine.expect_clone(listed)
        return listed.state

    def list_for_push(self) -> State:
        """Read the remote's refs, and do all that must come before the pre-push hook. The remote need not exist."""
        self._is_pushing = True
        _ = self._session  # This sends the request for the state. What needs no answer is done while it is under way.
        import packchain.operations.push.push  # noqa: F401
        from packchain.operations.engines.push import check_may_push
        from packchain.operations.push.sources import Sources

        sources = Sources(self.repository)
        may_use_lfs = self._lfs.may_run_in_hook()

        listed = self._read_refs(for_push=True)
        check_may_push(self._engine, listed)
        self._lfs.set_up(push=True)
        if may_use_lfs:
            self._lfs.before_hook(self._engine, listed)
        self._sources = sources.with_head()
        return listed.state

    def fetch(self, wants: Sequence[Want]) -> FetchResult:
        """Bring the wants, and all that they reach, into the repository."""
        listed = self._listed or self._read_refs(for_push=False)
        result = self._engine.fetch(self.repository, listed, self.options.fetch._replace(wants=wants))
        for path in result.keep_files:  # Git removes only the one that it is told of.
            self._cleanup.callback(_remove, path)
        if result.is_compaction_due:
            self._notices.hint_at_compaction()
        return result

    def push(self, refspecs: Sequence[Refspec]) -> PushResult:
        """Update the remote's refs. When this returns, each that was accepted is durable."""
        from packchain.operations.engines.push import push
        from packchain.operations.push.request import PushOptions

        self._lfs.after_hook()
        listed = self._listed or self._read_refs(for_push=True)
        options = PushOptions(
            atomic=self.options.atomic,
            dry_run=self.options.dry_run,
            notes=self.options.push_options,
            keeps_lfs_files=self._lfs.files_belong_on(self._engine, listed),
        )
        if not options.dry_run:
            self._last_seen.check_store_once(self._engine, listed)

        result = push(self._engine, self.repository, listed, refspecs, options, self._sources)

        for message in result.warnings:
            warn(message)
        has_created_remote = listed.version is None and result.snapshot.version is not None
        if has_created_remote:
            self._last_seen.remember_fit(self._session)  # Creating a remote probes its store.
            self._notices.announce_new_remote()
        self._last_seen.remember(self._session, result.snapshot)
        self._listed = None
        self._push_made_compaction_due |= result.is_compaction_due
        return result

    def note_orderly_end(self) -> None:
        """Note that git has ended the conversation in order, and so is not waiting for a hook."""
        self._lfs.after_hook()

    def finish(self) -> None:
        """Do what can wait until git has all its answers. A clone checks out only after this."""
        if self._listed is not None and not self._is_pushing:
            self._keep_relative_paths_true()
            self._lfs.set_up(push=False)
        if self._push_made_compaction_due:
            from packchain.operations.engines.upkeep import after_push

            after_push(self._session, self._notices.name_to_type(), self._notices.inform, warn)

    def close(self) -> None:
        self._cleanup.close()

    def _load_fetch(self) -> None:
        """Import what a fetch needs, when one is all but certain to follow."""
        import packchain.operations.fetch.fetch

        if self.options.fetch.filter or self.options.fetch.cuts_history:
            import packchain.operations.fetch.single_objects  # noqa: F401
        if _is_lazy_fetch():
            import dulwich.pack  # noqa: F401

    def _read_refs(self, *, for_push: bool) -> Snapshot:
        """Read the remote, and hold it against what this clone last saw of it."""
        by_url = for_push and f"remote.{self._name}.url" not in self.repository.config
        try:
            snapshot = self._engine.read_refs_for_push() if for_push else self._engine.read_refs()
        except NothingAtAddress as error:
            from packchain.operations.remote.missing import explain_missing

            raise explain_missing(error, self._session) from None
        self._last_seen.check(self._session, snapshot, by_url=by_url)
        self._last_seen.remember(self._session, snapshot)
        self._listed = snapshot
        return snapshot

    def _keep_relative_paths_true(self) -> None:
        """After `git clone`, make a relative URL or key file work from inside the clone too."""
        has_relative_url = self._location.scheme == "file" and is_relative(self._url)
        key_file = self._session.store.keys.key_file if self._session.store.encrypted else None
        has_relative_key = key_file is not None and not os.path.isabs(key_file)
        if not (has_relative_url or has_relative_key):
            return
        from . import new_clone

        if self.options.fetch.cloning or new_clone.looks_like_new_clone(lambda: self.repository):
            if has_relative_url:
                new_clone.make_url_absolute(self.repository, self._name, self._url, self._location)
            if has_relative_key:
                new_clone.record_key_folder(self.repository)

    @cached_property
    def _session(self) -> Session:
        # A folder needs no cache, except in a partial clone, which starts this program for every few objects.
        disk_cache = self._location.scheme != "file" or self.options.fetch.filter is not None
        session = connect(
            self._location,
            self._settings,
            progress=self._progress_meter(),
            disk_cache=disk_cache,
            requests=self._expected_requests(),
        )
        session.store.keys.is_known_to_clone = self._last_seen.knows_remote
        self._cleanup.callback(session.store.close)
        return session

    @cached_property
    def _engine(self) -> Engine:
        session = self._session
        from packchain.operations.engines.open import engine_of  # Imported while the state is on its way.

        return engine_of(session)

    @cached_property
    def _notices(self) -> Notices:
        from .notices import Notices

        return Notices(self.repository, self._name, self._engine, is_quiet=self.options.verbosity == 0)

    def _progress_meter(self) -> OnProgress | None:
        if not self.options.progress:
            return None
        from .meter import Meter

        return Meter()

    def _expected_requests(self) -> int:
        """How many connections to open early. It is a guess, as git tells what it wants only once it has the refs."""
        index = os.path.join(os.environ.get("GIT_DIR", ""), "index")
        is_first_checkout = _is_lazy_fetch() and not os.path.exists(index)
        if self._last_seen.is_first_contact or is_first_checkout:
            return _REQUESTS_OF_A_CLONE
        return _REQUESTS_OF_A_PUSH if self._is_pushing else 1


def _is_lazy_fetch() -> bool:
    """Whether a partial clone has started this fetch by itself. Git then sets the negotiation algorithm."""
    return "fetch.negotiationAlgorithm" in os.environ.get("GIT_CONFIG_PARAMETERS", "")


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
