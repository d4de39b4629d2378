"""The way that copies single objects out of the segments into a new pack.

It serves shallow and partial clones, lazy fetches, and a fetch from a large segment that is mostly here already.
Only the chunks that hold those objects and their delta bases are downloaded.
"""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.object_reader import PackEntry
from packchain.chains.read.pack_builder import PackBuilder
from packchain.chains.read.unpack import with_checksum
from packchain.errors import GitwalError
from packchain.formats.git_objects import TreeItem, parse_tree_record
from packchain.formats.state import Ref
from packchain.git.incoming import index_pack
from packchain.git.process import as_lines
from packchain.text import plural
from packchain.trace import trace

from .job import FetchJob
from .lookup import ObjectLookup, WantsByType, open_lookup
from .read_ahead import guess_next_blobs
from .request import Received
from .selection import Selection, shallow_changes

_MOST_BYTES_AHEAD = 16 << 20
_LARGEST_FILE_AHEAD = 1 << 20


def receive_single_objects(job: FetchJob, lookup: ObjectLookup, wants: WantsByType, selection: Selection) -> Received:
    """Receive the selected commits with their trees and blobs, and the wants of other types."""
    received = shallow_changes(job, selection)
    pick_objects(job, lookup, wants, selection.commits, received)
    is_lazy_fetch = job.request.promisor and wants.blobs == job.wants
    if is_lazy_fetch:
        _read_ahead(job, lookup)
    return received


def _read_ahead(job: FetchJob, lookup: ObjectLookup) -> None:
    """Receive the files that the next lazy fetches are likely to want, in a pack of their own."""
    guessed = guess_next_blobs(job, job.wants)
    if not guessed:
        return
    try:
        present = lookup.present(guessed)
        blobs = lookup.reader.first_within([id for id in guessed if id not in present], _MOST_BYTES_AHEAD)
        trace(f"reading ahead: {plural(len(blobs), 'file')}")
        with _open_picker(job, lookup) as picker:
            picker.add(blobs, size_limit=_LARGEST_FILE_AHEAD)
            picker.index(Received())
    except GitwalError as error:
        trace(f"reading ahead failed: {error}")  # Git has not asked for these, so the fetch stands.


def receive_trees_and_blobs(job: FetchJob, ids: set[str]) -> None:
    """Receive wants that peel to trees or blobs, after another way has brought the commits."""
    with open_lookup(job, job.catalog_for(ids)) as lookup:
        pick_objects(job, lookup, lookup.sort_by_type(ids), [], Received())


def receive_tags(job: FetchJob, tags: Sequence[Ref]) -> None:
    """Receive the tag objects of these refs, without what they point at."""
    catalog = Catalog(job.session.records, [tag.chain for tag in tags])
    with open_lookup(job, catalog) as lookup, _open_picker(job, lookup) as picker:
        picker.add(lookup.sort_by_type({tag.id for tag in tags}).tags)
        picker.index(Received())


def pick_objects(
    job: FetchJob, lookup: ObjectLookup, wants: WantsByType, commits: list[str], received: Received
) -> None:
    """Pack and index the commits, the wants that are no commits, and what the filter lets through beneath both."""
    with _open_picker(job, lookup) as picker:
        picker.add(wants.tags)
        picker.add(wants.blobs)
        picker.add_commits(commits)
        trees = set(wants.trees)
        if "tree" in job.filter.types:
            trees.update(lookup.commit(id).tree for id in commits)
        picker.add_trees(trees)
        picker.complete_local_trees()
        picker.index(received)


def index_received(job: FetchJob, pack: Iterator[bytes], received: Received) -> None:
    """Have git index a self-contained pack into the quarantine, with the checks that the user's config asks for."""
    target = job.quarantine
    options = list(job.fsck_options)
    if job.fsck_options and not target.is_partial:
        # `--strict` follows every link, so it must know which commits will be shallow.
        shallow_file = os.path.join(target.layout.objects, "shallow")
        with open(shallow_file, "wb") as file:
            file.write(as_lines((job.shallow - received.unshallow) | received.shallow))
        target = target.with_environment(GIT_SHALLOW_FILE=shallow_file)
    if job.request.promisor:
        options.append("--promisor")
    index_pack(target, pack, options, report=job.session.progress)


@contextmanager
def _open_picker(job: FetchJob, lookup: ObjectLookup) -> Iterator["_ObjectPicker"]:
    with open(os.path.join(job.quarantine.layout.objects, "spool"), "w+b") as spool:
        yield _ObjectPicker(job, lookup, PackBuilder(lookup.reader, spool))


class _ObjectPicker:
    """Collects the objects that the repository lacks in one pack."""

    def __init__(self, job: FetchJob, lookup: ObjectLookup, pack: PackBuilder) -> None:
        self._job = job
        self._lookup = lookup
        self._reader = lookup.reader
        self._pack = pack
        self._resends_local_objects = False
        self._seen_ids: set[str] = set()
        self._seen_tree_records: set[bytes] = set()
        self._local_trees: set[str] = set()

    def add(self, ids: Iterable[str], task: str | None = None, size_limit: float = math.inf) -> None:
        """Add those of the objects that are needed and smaller than the limit. `task` names a progress meter."""
        needed = self._needed(ids)
        progress = self._job.session.count(task or "", len(needed) if task else 0, "objects")
        for id, entry in self._reader.entries(needed):
            if size_limit == math.inf or self._reader.size(entry) < size_limit:
                self._pack.add(id, entry)
            progress.add(1)
        progress.finish()

    def add_commits(self, commits: list[str]) -> None:
        if self._job.repository.is_partial:
            # Only a promisor pack may refer to absent objects. If an incomplete commit came in another pack,
            # it must come again in this one, and so must its trees.
            present = self._lookup.present(commits)
            self._resends_local_objects = present != self._lookup.complete(present)
        self.add(commits, "Receiving commits")

    def add_trees(self, roots: set[str]) -> None:
        """Add the trees, and what the filter lets through beneath them.

        The walk goes level by level, so that each object is met at its least depth, and downloads run in parallel.
        """
        filter = self._job.filter
        blobs: set[str] = set()
        self._seen_ids |= roots
        trees = roots
        depth = 0
        while trees:
            depth += 1
            children = self._add_level(trees, list_children=depth < filter.depth_limit)
            trees = {child.id for child in children if child.type == "tree"}
            blobs.update(child.id for child in children if child.type == "blob")
        if "blob" in filter.types:
            self.add(blobs, "Receiving files", filter.blob_limit)

    def complete_local_trees(self) -> None:
        """Add what is missing beneath the trees that were passed over because the repository has them.

        An interrupted fetch can leave a tree without its files. In a partial clone, those are promised.
        """
        if self._job.repository.is_partial or not self._local_trees:
            return
        listing = self._job.quarantine.lines(
            "rev-list", "--objects", "--missing=print", "--stdin", input=self._local_trees
        )
        missing = {line.removeprefix("?") for line in listing if line.startswith("?")}
        if missing:
            by_type = self._lookup.sort_by_type(missing)
            self.add(by_type.blobs)
            self.add_trees(by_type.trees)

    def index(self, received: Received) -> None:
        """Hand the pack to git, unless it is empty."""
        if self._pack.objects:
            pack = with_checksum(self._pack.pieces(), self._job.repository.layout.hash)
            index_received(self._job, pack, received)

    def _needed(self, ids: Iterable[str]) -> list[str]:
        """Those of the objects that are neither in the pack nor in the repository."""
        not_in_pack = [id for id in dict.fromkeys(ids) if id not in self._pack]
        if self._resends_local_objects:
            return not_in_pack
        present = self._lookup.present(not_in_pack)
        return [id for id in not_in_pack if id not in present]

    def _add_level(self, trees: set[str], *, list_children: bool) -> list[TreeItem]:
        """Add the trees that are needed, and return those of their entries that have not been seen before."""
        needed = self._needed(trees)
        self._local_trees |= trees.difference(needed)
        children = []
        for id, entry in self._reader.entries(needed):
            self._pack.add(id, entry)
            if list_children:
                children += self._unseen_children(id, entry)
        return children

    def _unseen_children(self, tree: str, entry: PackEntry) -> list[TreeItem]:
        children = []
        for record in self._reader.tree_records(tree, entry):
            # Versions of a tree share most records, and comparing one costs far less than parsing it.
            if record in self._seen_tree_records:
                continue
            self._seen_tree_records.add(record)
            child = parse_tree_record(record, len(tree))
            if child.id not in self._seen_ids and child.type != "commit":
                self._seen_ids.add(child.id)
                children.append(child)
        return children
