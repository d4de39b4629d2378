"""Looking up single objects on both sides of a fetch: what they are on the remote, and whether they are here."""

import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.object_reader import GitObject, ObjectReader
from packchain.formats.git_objects import Commit, parse_commit
from packchain.formats.names import ID_LENGTHS
from packchain.git.local_objects import LocalObjects, open_objects

from .job import FetchJob
from .request import NotOnRemote

_MOST_PREFETCHED_BYTES = 16 << 20


class WantsByType(NamedTuple):
    """The wanted objects. A tag counts together with the object that it peels to."""

    tags: list[str]
    commits: list[str]
    trees: set[str]
    blobs: set[str]


class ObjectLookup:
    """Answers questions about one object at a time, for the ways that send exactly the objects needed."""

    def __init__(self, job: FetchJob, catalog: Catalog, local: LocalObjects | None) -> None:
        """`local` is None for a repository that is empty."""
        self.catalog = catalog
        self.reader = ObjectReader(job.session.records, catalog, ID_LENGTHS[job.repository.layout.hash])
        self._job = job
        self._local = local
        self._commits: dict[str, Commit] = {}

    def sort_by_type(self, wants: set[str]) -> WantsByType:
        """Peel the wants and sort them by type. Raises if the remote lacks one."""
        types = self.reader.types_of(wants)
        if absent := wants - types.keys():
            raise NotOnRemote(min(absent))
        tags: list[str] = []
        by_type: dict[str, set[str]] = {"commit": set(), "tree": set(), "blob": set()}
        for id, type in types.items():
            if type == "tag":
                nested_tags, id, type = self.reader.peel(id)
                tags += nested_tags
            by_type[type].add(id)
        return WantsByType(tags, sorted(by_type["commit"]), by_type["tree"], by_type["blob"])

    def commit(self, id: str) -> Commit:
        """Read a commit: from the repository if it is there, and else from the remote."""
        if id not in self._commits:
            found = self._local.read(id) if self._local else None
            if found:
                self._commits[id] = self.reader.parse(id, GitObject(*found), "commit", parse_commit)
            else:
                self._commits[id] = self.reader.commit(id)
        return self._commits[id]

    def present(self, ids: Iterable[str]) -> set[str]:
        """Those of the objects that the repository has. Under `--refetch`, none counts."""
        if self._local is None or self._job.request.refetch:
            return set()
        return {id for id in ids if id in self._local}

    def complete(self, commits: Collection[str]) -> set[str]:
        """Those of the commits that the repository has with all that they reach."""
        present = self.present(commits)
        return self._job.quarantine.complete(present) if present else set()


@contextmanager
def open_lookup(job: FetchJob, catalog: Catalog) -> Iterator[ObjectLookup]:
    """A lookup that also sees what the fetch has received so far."""
    with open_objects(job.quarantine) as local:
        yield ObjectLookup(job, catalog, local)


def look_up_wants(job: FetchJob) -> tuple[ObjectLookup, WantsByType]:
    """Find the job's wants on the remote. The lookup stays open until the job is cleaned up."""
    # `--shallow-exclude` names refs that need not be among the wants.
    catalog = job.catalog_of_all_refs() if job.request.exclude else job.catalog_for(job.wants | job.shallow)
    if job.starts_empty:
        lookup = ObjectLookup(job, catalog, None)
    else:
        lookup = job.cleanup.enter_context(open_lookup(job, catalog))
    if job.starts_empty or len(job.wants) > 1:
        _prefetch(job, lookup.reader)
    return lookup, lookup.sort_by_type(job.wants)


def _prefetch(job: FetchJob, reader: ObjectReader) -> None:
    """Read all at once what would otherwise cost a round trip each.

    That is the newest segments' headers; for a shallow clone their tips' snapshots; and for a lazy fetch its files.
    """
    is_shallow_clone = job.starts_empty and job.request.depth > 0
    filters_by_size = 0 < job.filter.blob_limit < math.inf
    types = job.filter.types if is_shallow_clone and not filters_by_size else ()
    reader.prefetch_newest(types, _MOST_PREFETCHED_BYTES)
    is_lazy_fetch = job.request.promisor and all(want.ref == want.id for want in job.request.wants)
    if is_lazy_fetch:
        reader.prefetch(job.wants, _MOST_PREFETCHED_BYTES)
