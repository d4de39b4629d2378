"""Fetching object by object: for shallow and partial clones, and out of a segment that is mostly known."""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import import_module

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.commit_walk import ReadCommit, walk
from packchain.chains.read.download_plan import plan_download
from packchain.chains.read.object_reader import GitObject, ObjectReader, PackEntry
from packchain.chains.read.pack_builder import PackBuilder
from packchain.chains.read.unpack import with_checksum
from packchain.chains.state.session import Session
from packchain.errors import InvalidInput
from packchain.formats.git_objects import Commit, TreeItem, parse_commit, parse_tree_record
from packchain.formats.names import ID_LENGTHS
from packchain.formats.segment_header import decode_chunk, decode_segment_header
from packchain.formats.state import Ref, State
from packchain.git.incoming import fsck_options, index_pack
from packchain.git.local_objects import LocalObjects, open_objects
from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.git.shallow import read_shallow
from packchain.operations.refs.names import unambiguous_ref
from packchain.tasks import Task

from .filters import parse_filter
from .request import Delivery, FetchRequest, NotOnRemote
from .shallow_boundary import Selection, by_depth, by_test

# Git is some ten times faster for each commit, but must first be given the whole index and every tree.
MOST_PICKED_COMMITS = 200
_OBJECTS_FOR_EACH_MORE = 2500
_EAGER_SNAPSHOT_BYTES = 16 << 20


def pick(
    session: Session, incoming: Repository, state: State, catalog: Catalog, request: FetchRequest, is_empty: bool
) -> Delivery:
    with _picker(session, incoming, catalog, request, is_empty) as picker:
        return picker.deliver(state, catalog)


def pick_tags(session: Session, incoming: Repository, tags: Sequence[Ref], request: FetchRequest) -> None:
    with _picker(session, incoming, Catalog(session.records, (tag.chain for tag in tags)), request) as picker:
        picker.deliver_tags(tags)


@contextmanager
def _picker(
    session: Session, incoming: Repository, catalog: Catalog, request: FetchRequest, is_empty: bool = False
) -> Iterator["_Picker"]:
    reader = ObjectReader(session.records, catalog, ID_LENGTHS[incoming.layout.hash])
    with (
        nullcontext() if is_empty else open_objects(incoming) as local,
        open(os.path.join(incoming.layout.objects, "spool"), "w+b") as spool,
    ):
        yield _Picker(session, incoming, reader, local, PackBuilder(reader, spool), request)


class _LongHistory(Exception):
    """More commits are wanted than are worth reading one by one."""


class _Picker:
    def __init__(
        self,
        session: Session,
        incoming: Repository,
        reader: ObjectReader,
        local: LocalObjects | None,
        pack: PackBuilder,
        request: FetchRequest,
    ) -> None:
        self._session = session
        self._incoming = incoming
        self._reader = reader
        self._local = local
        self._pack = pack
        self._request = request
        self._filter = parse_filter(request.filter)
        self._shallow = read_shallow(incoming)
        self._commit: ReadCommit = cache(self._read_commit)
        self._commits_left = MOST_PICKED_COMMITS
        self._resend = request.refetch
        self._seen: set[str] = set()
        self._seen_records: set[bytes] = set()
        self._trees_here: set[str] = set()

    def deliver(self, state: State, catalog: Catalog) -> Delivery:
        wants = {want.id for want in self._request.wants}
        if self._local is None or len(wants) > 1:
            self._read_ahead(catalog)
        wanted = self._add_wants(wants)
        starts = sorted(wanted["commit"])
        self._commits_left += len(starts) + sum(item.objects for item in catalog.pages) // _OBJECTS_FOR_EACH_MORE
        try:
            selection = self._select(state, starts)
        except _LongHistory:
            delivery = self._deliver_through_git(state, catalog, starts)
        else:
            delivery = self._delivery(selection)
            self._add_commits(selection.commits, wanted["tree"])
        self._add_trees(wanted["tree"])
        self._mend_trees_here()
        self._index(delivery, self._own_pack())
        return delivery

    def _read_ahead(self, catalog: Catalog) -> None:
        """A snapshot takes something from most segments, and finding that one by one is a round trip each."""
        records = self._session.records
        Task(import_module, "dulwich.pack")  # For deltas. It loads while the first answers are on their way.
        headers = records.get_many([segment.id for segment in catalog.peek()], decode_segment_header)
        if self._local is None and self._request.depth:
            chunks = []
            for header in headers:
                spans = [span for part, span in header.section_spans() if part.tip and part.type in self._filter.types]
                chunks += [header.chunks[number] for number in header.chunk_numbers(spans)]
            if sum(chunk.size for chunk in chunks) <= _EAGER_SNAPSHOT_BYTES and self._filter.blob_size in (0, math.inf):
                records.get_many([chunk.id for chunk in chunks], decode_chunk)

    def _delivery(self, selection: Selection) -> Delivery:
        whole = self._shallow.intersection(selection.commits) - selection.cut
        return Delivery(selection.cut, whole if self._request.cuts_history else set())

    def _add_commits(self, commits: list[str], trees: set[str]) -> None:
        """Adds their root trees to `trees`."""
        if self._incoming.is_partial:
            # A commit that came by another way promises nothing, so it must come again in a promisor pack.
            here = set(commits).difference(self._absent(commits))
            self._resend |= here != self._complete(here)
        self._add(self._absent(commits), "Receiving commits")
        trees.update(self._commit(commit).tree for commit in commits if self._filter.depth)

    def _deliver_through_git(self, state: State, catalog: Catalog, starts: list[str]) -> Delivery:
        from .through_git import stage

        ends = [state.refs[unambiguous_ref(state, name)].target for name in self._request.exclude]
        tips = [*starts, *ends, *(self._reader.held(self._shallow) if self._request.depth else ())]
        plan = plan_download(self._session.records, catalog.anew(), tips, lambda _: set())
        with stage(self._session, self._incoming, plan.segments, tips) as staged:
            self._commit = staged.commit
            selection = self._select(state, starts)
            here = self._complete(selection.commits)
            new = [commit for commit in selection.commits if commit not in here]
            delivery = self._delivery(selection)
            # What is here ends at the old boundary, and what is new at the new one.
            shallow = selection.cut | (self._shallow - (delivery.uncut & set(new)))
            beneath = {parent for id in new if id not in shallow for parent in self._commit(id).parents}.difference(new)
            if new:
                self._index(delivery, staged.pack(new, here | beneath, shallow, self._request.filter))
        return delivery

    def deliver_tags(self, tags: Sequence[Ref]) -> None:
        for tag in tags:
            self._add(self._absent(self._reader.peel(tag.id)[0]))
        self._index(Delivery(), self._own_pack())

    def _add_wants(self, wants: set[str]) -> dict[str, set[str]]:
        """Take the tags and blobs among the wants, whatever the filter. Returns the commits and the trees."""
        if absent := wants - self._reader.held(wants):
            raise NotOnRemote(min(absent))
        wanted: dict[str, set[str]] = {"commit": set(), "tree": set(), "blob": set()}
        for id, entry in self._reader.entries(wants):
            type = self._reader.type_of(entry)
            if type == "tag":
                tags, id, type = self._reader.peel(id)
                self._add(self._absent(tags))
            elif type == "blob" and self._absent([id]):
                self._pack.add(id, entry)
            wanted[type].add(id)
        self._add(self._absent(wanted["blob"]))
        return wanted

    def _select(self, state: State, starts: list[str]) -> Selection:
        request = self._request
        if request.since or request.exclude:
            if request.depth:
                raise InvalidInput("a depth cannot go with --shallow-since or --shallow-exclude; give one of them")
            oldest = self._oldest_time()
            ends = [state.refs[unambiguous_ref(state, name)].target for name in request.exclude]
            excluded = set(walk(self._commit, ends, lambda _: set()))
            return by_test(self._commit, starts, lambda id: id not in excluded and self._commit(id).time >= oldest)
        if request.depth and not request.deepen and not request.unshallow:
            return by_depth(self._commit, starts, request.depth)
        new = walk(self._within_boundary, starts, self._complete)
        if not request.depth:
            return Selection(new, set())
        # Git leaves refs that are up to date out of the batch, so these two start from the whole boundary.
        deeper = by_depth(self._commit, sorted(self._reader.held(self._shallow)), request.depth + 1)
        return Selection([*new, *deeper.commits], deeper.cut - set(new))

    def _oldest_time(self) -> int:
        since = self._request.since
        return int(self._incoming.run("rev-parse", f"--since={since}")[0].partition("=")[2]) if since else 0

    def _read_commit(self, id: str) -> Commit:
        self._commits_left -= 1
        if self._commits_left < 0:
            raise _LongHistory
        found = self._local and self._local.read(id)
        return self._reader.parse(id, GitObject(*found), "commit", parse_commit) if found else self._reader.commit(id)

    def _within_boundary(self, id: str) -> Commit:
        return self._commit(id)._replace(parents=[]) if id in self._shallow else self._commit(id)

    def _complete(self, commits: Collection[str]) -> set[str]:
        here = set(commits).difference(self._absent(commits))
        return self._incoming.complete(here) if here else here

    def _absent(self, ids: Iterable[str]) -> list[str]:
        local = () if self._resend or self._local is None else self._local
        return [id for id in ids if id not in self._pack and id not in local]

    def _add(self, ids: Collection[str], task: str | None = None, below: float | None = None) -> None:
        progress = self._session.count(task or "", len(ids) if task else 0, "objects")
        for id, entry in self._reader.entries(ids):
            if below is None or self._reader.size(entry) < below:
                self._pack.add(id, entry)
            progress.add(1)
        progress.finish()

    def _add_trees(self, level: set[str]) -> None:
        """Level by level, so that each object is met at its least depth and downloads run in parallel."""
        blobs: set[str] = set()
        depth = 1
        while level:
            absent = self._absent(level)
            self._trees_here |= level.difference(absent)
            self._seen |= level
            level = set()
            for id, entry in self._reader.entries(absent):
                self._pack.add(id, entry)
                for child in self._new_children(id, entry) if depth < self._filter.depth else ():
                    if child.id not in self._seen and (type := child.type) != "commit":
                        self._seen.add(child.id)
                        (level if type == "tree" else blobs).add(child.id)
            depth += 1
        if self._filter.blob_size:
            self._add(
                self._absent(blobs),
                "Receiving files",
                self._filter.blob_size if self._request.filter else None,
            )

    def _new_children(self, id: str, entry: PackEntry) -> list[TreeItem]:
        new = [record for record in self._reader.tree_records(id, entry) if record not in self._seen_records]
        self._seen_records.update(new)
        return [parse_tree_record(record, len(id)) for record in new]

    def _mend_trees_here(self) -> None:
        """A tree that is present need not be complete, except in a partial clone, where the rest is promised."""
        if self._incoming.is_partial or not self._trees_here:
            return
        listing = self._incoming.lines("rev-list", "--objects", "--missing=print", "--stdin", input=self._trees_here)
        if missing := {line[1:] for line in listing if line.startswith("?")}:
            self._add_trees(self._add_wants(missing)["tree"])

    def _own_pack(self) -> Iterator[bytes] | None:
        return with_checksum(self._pack.pieces(), self._incoming.layout.hash) if self._pack.objects else None

    def _index(self, delivery: Delivery, pack: Iterator[bytes] | None) -> None:
        if pack is None:
            return
        incoming, options = self._incoming, fsck_options(self._incoming)
        if options and not incoming.is_partial:
            boundary_file = os.path.join(incoming.layout.objects, "shallow")
            with open(boundary_file, "wb") as file:
                file.write(as_lines((self._shallow - delivery.uncut) | delivery.cut))
            incoming = incoming.with_environment(GIT_SHALLOW_FILE=boundary_file)
        if self._request.promisor:
            options.append("--promisor")
        index_pack(incoming, pack, options, report=self._session.progress)
