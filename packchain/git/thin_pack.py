"""Making one thin pack with git's plumbing.

A large pack is laid out in up to six *parts*: the commit, the trees and the blobs of the tip's snapshot, and then the
commits, trees and blobs of the history. So a shallow or partial clone can download just the parts that it needs.
Each part comes from a `git pack-objects` of its own. A small pack is one part, with its types mixed.

An *edge* is a commit that is not in a part, and whose files git may use as delta bases there.
"""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import NamedTuple

from packchain.errors import GitError
from packchain.progress import DelayedProgress, OnProgress
from packchain.tasks import batched

from .history import NewCommits
from .incoming import as_pack_input, index_pack
from .pack_index import read_index
from .process import GitProcess, as_lines, excluding
from .repository import Repository

# Within both of these limits, a pack is too small for its layout to matter.
ONE_PART_OBJECTS = 128
ONE_PART_BYTES = 256 << 10
# A whole snapshot has one version of each file, so a wider search for deltas takes long and finds little.
_NARROW_SEARCH = "--window=4"
_LINES_AT_ONCE = 1024
# The user's settings must not split a pack or change its index. These packs are temporary, so they need no sync.
_PLAIN_PACK = (
    *("-c", "pack.packSizeLimit=0"),
    *("-c", "pack.indexVersion=2"),
    *("-c", "pack.writeReverseIndex=false"),
    *("-c", "core.fsync=none"),
)
# For each type of part, in the order of the pack, how `git cat-file` starts the lines of its objects.
_LINE_PREFIXES = {"commit": (b"commit ", b"tag "), "tree": (b"tree ",), "blob": (b"blob ",)}


class PartKind(NamedTuple):
    """What one part of a pack holds. Kinds sort in the order in which the parts are laid out."""

    is_history: bool
    """False for the tip's snapshot."""
    type_order: int
    type: str
    """The type of its objects, or empty where the types are mixed."""


MIXED_PART = PartKind(is_history=False, type_order=0, type="")
TIP_COMMIT_PART = PartKind(is_history=False, type_order=0, type="commit")


class Part(NamedTuple):
    """The output of one `git pack-objects`: a pack file and its index."""

    kind: PartKind
    path: str
    """The path of both files, without `.pack` or `.idx`."""
    objects: int
    size: int


class PackParts:
    """The parts of one pack, which git may still be writing."""

    def __init__(self, quarantine: Repository, processes: ExitStack, report: OnProgress | None) -> None:
        """The parts are written in the quarantine. `processes` ends the packers when it is closed."""
        self._quarantine = quarantine
        self._processes = processes
        self._report = report
        self._prefix = os.path.join(quarantine.layout.objects, "part")
        self._packers: dict[PartKind, GitProcess] = {}
        self._awaiting_input: set[PartKind] = set()
        self._finished: dict[PartKind, Part] = {}
        self.objects = 0
        """How many objects were listed for all the parts together."""

    def add(self, kind: PartKind, lines: list[bytes], edges: list[bytes], options: list[str]) -> None:
        """List objects for a part. Its first objects start its packer, with these edges and options."""
        if not lines:
            return
        if kind not in self._packers:
            verbosity = "--progress" if self._report else "-q"
            packer = self._quarantine.start(*_PLAIN_PACK, "pack-objects", verbosity, *options, self._prefix)
            self._packers[kind] = self._processes.enter_context(packer)
            self._packers[kind].write(b"".join(edges))
            self._awaiting_input.add(kind)
        self._packers[kind].write(as_pack_input(lines))

    def start_packing(self) -> None:
        """End the input of the parts that were added to so far. Only then does git begin to pack them."""
        while self._awaiting_input:
            self._packers[self._awaiting_input.pop()].send([])

    def parts(self) -> Iterator[Part]:
        """The parts in the order of the pack, each as soon as git has written it."""
        for kind in sorted(self._packers):
            if kind not in self._finished:
                self._finished[kind] = self._wait_for(kind)
            yield self._finished[kind]
        if sum(part.objects for part in self._finished.values()) != self.objects:
            raise GitError("git pack-objects left objects out; run `git fsck` on this repository")

    def check_ids(self, pack: Iterable[bytes], claimed: Iterable[bytes]) -> None:
        """Have git compute the ids in the joined parts, and raise if one of the sorted `claimed` ids is not there.

        `git pack-objects` takes each object's id on trust, where a server would compute it.
        """
        # This quarantine holds the delta bases that a partial clone had to fetch for the packers.
        path = index_pack(self._quarantine, pack, settings=_PLAIN_PACK) + ".idx"
        with closing(read_index(path, self._quarantine.layout.id_bytes)) as index:  # Windows deletes no open file.
            computed = (id for id, _, _ in index)
            for id in claimed:
                # `in` consumes the iterator up to the match. Both are sorted, so one pass will do.
                if id not in computed:
                    raise GitError(f"the object {id.hex()} is corrupt in this repository; run `git fsck`")

    def _wait_for(self, kind: PartKind) -> Part:
        packer = self._packers[kind]
        packer.relay_progress(self._report)
        checksum = packer.output.read().decode().strip()
        packer.finish()
        path = f"{self._prefix}-{checksum}"
        with open(path + ".pack", "rb") as pack:
            pack.seek(8)  # Past the signature and the version.
            objects = int.from_bytes(pack.read(4))
            return Part(kind, path, objects, os.fstat(pack.fileno()).st_size)


@contextmanager
def make_pack(
    repository: Repository,
    new_commits: NewCommits,
    by_id_up_to: int,
    absent: Collection[str],
    report: OnProgress | None,
) -> Iterator[PackParts]:
    """Start to pack the new commits. The snapshot is that of the first tip.

    In a pack of up to `by_id_up_to` objects, deltas name their bases by id, and in a larger one by offset.
    `absent` are the prerequisites that this repository lacks because it is shallow.
    """
    haves = new_commits.prerequisites.difference(absent)
    revisions = [*new_commits.frontier, *excluding(sorted(haves))]
    if repository.is_partial:
        _fetch_promised(repository, revisions)
    tip = next((tip.target for tip in new_commits.tips if tip.target_type == "commit"), None)

    with repository.quarantine() as quarantine, ExitStack() as processes:
        pack = PackParts(quarantine, processes, report)
        listing = _list_objects(repository, revisions, new_commits.borrowed, processes)
        edges, first_lines = _read_start(listing, max(by_id_up_to, ONE_PART_OBJECTS) + 1)
        options = ["--delta-base-offset"] if len(first_lines) > by_id_up_to else []
        snapshot_edges = edges
        if tip and len(edges) > 1:
            snapshot_edges = _first_parent_edge(repository, tip, haves)

        if len(first_lines) <= ONE_PART_OBJECTS and _size_of(repository, first_lines) <= ONE_PART_BYTES:
            pack.objects = len(first_lines)
            pack.add(MIXED_PART, first_lines, snapshot_edges or edges, options)
        else:
            splitter = _Splitter(pack, repository, tip, options, report)
            if haves:
                splitter.split_increment(chain(first_lines, listing), edges, snapshot_edges)
            else:
                splitter.split_whole_history(chain(first_lines, listing), edges)
        pack.start_packing()
        yield pack


class _Splitter:
    """Hands each listed object to the packer of its part."""

    def __init__(
        self, pack: PackParts, repository: Repository, tip: str | None, options: list[str], report: OnProgress | None
    ) -> None:
        self._pack = pack
        self._repository = repository
        self._options = options
        self._progress = DelayedProgress(report)
        self._id_length = 2 * repository.layout.id_bytes
        self._snapshot_lines = _list_snapshot(repository, tip) if tip else []
        self._snapshot_ids = {line[: self._id_length] for line in self._snapshot_lines}
        # The history is stored as deltas on the snapshot.
        self._tip_edges = [_edge(tip)] if tip else []

    def split_whole_history(self, listing: Iterator[bytes], edges: list[bytes]) -> None:
        """Split a pack that builds on nothing. All of its snapshot is new, so git can pack that at once."""
        is_large = bool(self._options)
        options = [*self._options, _NARROW_SEARCH] if is_large else self._options
        self._add_by_type([b"".join(self._snapshot_lines)], [], options, is_history=False)
        self._pack.start_packing()
        self._add_history(listing, edges)
        self._progress.finish()

    def split_increment(self, listing: Iterator[bytes], edges: list[bytes], snapshot_edges: list[bytes]) -> None:
        """Split a pack that has prerequisites. Only the whole listing tells which objects of its snapshot are new."""
        new_in_snapshot = self._add_history(listing, edges)
        self._add_by_type([b"".join(new_in_snapshot)], snapshot_edges, self._options, is_history=False)
        self._progress.finish()

    def _add_history(self, listing: Iterator[bytes], edges: list[bytes]) -> list[bytes]:
        """Add the listed objects that are not in the snapshot, and return the lines of those that are."""
        in_snapshot: list[bytes] = []
        snapshot_ids = self._snapshot_ids
        length = self._id_length

        def history() -> Iterator[bytes]:
            for batch in batched(listing, _LINES_AT_ONCE):
                self._pack.objects += len(batch)
                in_snapshot.extend([line for line in batch if line[:length] in snapshot_ids])
                yield b"".join([line for line in batch if line[:length] not in snapshot_ids])

        self._add_by_type(history(), [*self._tip_edges, *edges], self._options, is_history=True)
        return in_snapshot

    def _add_by_type(
        self, listing: Iterable[bytes], edges: list[bytes], options: list[str], *, is_history: bool
    ) -> None:
        """Ask git for each listed object's type, and add it to the part for that type."""
        with_types = ("cat-file", "--batch-check=%(objecttype) %(objectname) %(rest)", "--buffer")
        with closing(self._repository.stream(*with_types, input=listing)) as typed_lines:
            for batch in batched(typed_lines, _LINES_AT_ONCE):
                for type_order, (type, prefixes) in enumerate(_LINE_PREFIXES.items()):
                    lines = [line[len(prefix) :] for prefix in prefixes for line in batch if line.startswith(prefix)]
                    part_edges = [] if type == "commit" else edges
                    self._pack.add(PartKind(is_history, type_order, type), lines, part_edges, options)
                self._progress.show("Enumerating objects", self._pack.objects)


def _list_objects(
    repository: Repository, revisions: list[str], left_out: Collection[bytes], processes: ExitStack
) -> Iterator[bytes]:
    """A line, `-ID`, for each edge, and then one, `ID PATH`, for each object to pack."""
    listing = repository.stream("rev-list", "--objects-edge", "--stdin", input=[as_lines(revisions)])
    processes.callback(listing.close)
    if not left_out:
        return listing
    id_length = 2 * repository.layout.id_bytes
    return (line for line in listing if line[:id_length] not in left_out)


def _list_snapshot(repository: Repository, commit: str) -> list[bytes]:
    """A line for the commit, and one for each of its trees and blobs."""
    return list(repository.stream("rev-list", "--objects", "--no-walk", "--missing=allow-any", commit, "--"))


def _read_start(listing: Iterator[bytes], count: int) -> tuple[list[bytes], list[bytes]]:
    """Read a listing's edges, and its first `count` objects."""
    edges: list[bytes] = []
    for line in listing:
        if not line.startswith(b"-"):
            return edges, [line, *islice(listing, count - 1)]
        edges.append(line)
    return edges, []


def _first_parent_edge(repository: Repository, tip: str, haves: set[str]) -> list[bytes]:
    """The edge that the tip grew from along first parents, if there is one.

    It is the best source of delta bases for the snapshot, since its files are at the front of their own pack.
    Those of a merged branch's fork point lie deep in the history.
    """
    revisions = [tip, *excluding(sorted(haves))]
    parents: list[str] = []
    for line in repository.lines("rev-list", "--first-parent", "--parents", "--stdin", input=revisions):
        parents = line.split()[1:]
    if parents and parents[0] in haves:
        return [_edge(parents[0])]
    return []


def _edge(commit: str) -> bytes:
    """The line that tells `git pack-objects` of an edge."""
    return f"-{commit}\n".encode()


def _fetch_promised(repository: Repository, revisions: list[str]) -> None:
    """Have a partial clone fetch what it lacks of the revisions, in batches.

    `git rev-list` would fetch object by object. `git pack-objects` fetches all that it is given at once.
    """
    asked: set[str] = set()
    while True:
        listing = repository.lines("rev-list", "--objects", "--missing=print", "--stdin", input=revisions)
        missing = {line.removeprefix("?") for line in listing if line.startswith("?")} - asked
        if not missing:
            return
        asked |= missing
        with (
            open(os.devnull, "wb") as nowhere,
            repository.start("pack-objects", "--quiet", "--stdout", "--window=0", output=nowhere) as process,
        ):
            process.send([as_lines(missing)])
            process.finish()


def _size_of(repository: Repository, lines: list[bytes]) -> int:
    """The inflated size of the listed objects together."""
    ids = b"".join(line[: 2 * repository.layout.id_bytes] + b"\n" for line in lines)
    sizes = repository.stream("cat-file", "--batch-check=%(objectsize)", "--buffer", input=[ids])
    return sum(int(size) for size in sizes if size.rstrip().isdigit())
