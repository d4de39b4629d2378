"""A conversation's part where the remote turns out to be one of bundles."""

from collections.abc import Sequence

from gitwal_helper.lifecycle import say
from packchain.chains.state.session import Session
from packchain.git.repository import Repository
from packchain.operations.bundles.layout import Bundles
from packchain.operations.fetch.request import FetchRequest, FetchResult
from packchain.operations.push.push import PushOptions, PushResult, Refspec
from packchain.operations.push.sources import Sources
from packchain.operations.remote.last_seen import LastSeen


class BundleConnection:
    def __init__(self, session: Session, memory: LastSeen, *, for_push: bool, by_url: bool) -> None:
        self._bundles = Bundles(session)
        self._memory = memory
        self.listing = self._bundles.look() if for_push else self._bundles.existing()
        memory.check_bundles(session, self.listing.exists, by_url=by_url)

    def fetch(self, repository: Repository, request: FetchRequest) -> FetchResult:
        from packchain.operations.bundles.fetch import fetch_bundles

        return fetch_bundles(self._bundles, repository, self.listing, request)

    def push(
        self,
        repository: Repository,
        refspecs: Sequence[Refspec],
        options: PushOptions,
        sources: Sources | None,
        zip: bool,
    ) -> PushResult:
        from packchain.operations.bundles.push import push_bundles

        result = push_bundles(self._bundles, repository, self.listing, refspecs, options, sources, zip=zip)
        if not self.listing.exists and any(result.pushed.values()) and not options.dry_run:
            self._memory.check_bundles(self._bundles.session, exists=True)
            say(f"Created a new remote of bundles at {self._bundles.name}.")
        return result
