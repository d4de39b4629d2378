"""What every way to fetch works with."""

from collections.abc import Collection
from contextlib import ExitStack
from functools import cached_property

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.download_plan import DownloadPlan, FindComplete, plan_download
from packchain.chains.read.locator import Locator
from packchain.chains.state.session import Session
from packchain.formats.state import State
from packchain.git.incoming import fsck_options
from packchain.git.repository import Repository
from packchain.git.shallow import read_shallow
from packchain.operations.compact.policy import looks_crowded, looks_due

from .filters import parse_filter
from .request import FetchRequest


class FetchJob:
    """One try at a fetch: the request, the remote's state, and the repository that asks."""

    def __init__(
        self,
        session: Session,
        state: State,
        request: FetchRequest,
        repository: Repository,
        quarantine: Repository,
        former_chains: list[str],
        cleanup: ExitStack,
    ) -> None:
        self.session = session
        self.state = state
        self.request = request
        self.repository = repository
        """The repository as it was before the fetch."""
        self.quarantine = quarantine
        """The same repository together with what has been received. All new packs go here."""
        self.cleanup = cleanup
        """Ends the git processes that choosing a way has started, once the objects are received."""
        self.wants = {want.id for want in request.wants}
        self.filter = parse_filter(request.filter)
        self.shallow = read_shallow(repository)
        """The repository's shallow commits before the fetch."""
        self.fsck_options = fsck_options(repository)
        self.starts_empty = repository.is_empty()
        self._former_chains = former_chains
        self._catalogs: list[Catalog] = []

    def catalog_for(self, ids: Collection[str]) -> Catalog:
        """The chains in which to look for these objects.

        The tip of a wanted ref is in that ref's chain. Any other object may be in any chain.
        """
        refs = self.state.refs
        named = [want for want in self.request.wants if want.id in ids and want.ref in refs]
        chains = [refs[want.ref].chain for want in named]
        tips = {want.id for want in named if refs[want.ref].id == want.id}
        if tips.issuperset(ids):
            return self._open_catalog(chains, fallback=[])
        every_chain = [*self.state.chains(), *self._former_chains]
        likeliest = chains or every_chain[:1]  # HEAD's chain is the first.
        return self._open_catalog(likeliest, fallback=every_chain)

    def catalog_of_all_refs(self) -> Catalog:
        return self._open_catalog(self.state.chains(), self._former_chains)

    def plan_download(self, wants: Collection[str], find_complete: FindComplete | None = None) -> DownloadPlan:
        """The segments that hold the wants' history, down to what `find_complete` finds, or else all of it."""
        return plan_download(self.session.records, self.catalog_for(wants), wants, find_complete)

    @cached_property
    def shallow_on_remote(self) -> set[str]:
        """The repository's shallow commits whose history the remote has."""
        locator = Locator(self.session.records, self.catalog_for(self.wants | self.shallow))
        return set(locator.locate(self.shallow))

    def is_compaction_due(self) -> bool:
        """Whether the remote looks due for compaction, judged by the manifests that this fetch has read."""
        pages = (segments for catalog in self._catalogs for segments in catalog.by_page())
        return any(map(looks_due, pages)) or looks_crowded(self.state)

    def _open_catalog(self, chains: list[str], fallback: list[str]) -> Catalog:
        catalog = Catalog(self.session.records, chains, fallback)
        self._catalogs.append(catalog)
        return catalog
