"""Making one thin pack with git's plumbing: the tip's snapshot and then the history, each sorted by type."""

import os
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import NamedTuple

from packchain.errors import GitError
from packchain.progress import DelayedProgress, OnProgress

from .history import NewCommits
from .incoming import index_pack, pack_names
from .pack_index import read_index
from .process import GitProcess, as_lines, excluding
from .repository import Repository

# Below both of these, a pack is too small for its layout to matter.
TIP_FIRST_OBJECTS = 128
TIP_FIRST_BYTES = 256 << 10
_EDGE = ord("-")
_BY_OFFSET = "--delta-base-offset"
# A whole snapshot has one version of each file, so a wider search for deltas takes long and finds little.
_NARROW_SEARCH = "--window=4"
_LINES_AT_ONCE = 1024
_SETTINGS = ("pack.packSizeLimit=0", "pack.indexVersion=2", "pack.writeReverseIndex=false", "core.fsync=none")
_PLAIN_PACK = tuple(word for setting in _SETTINGS for word in ("-c", setting))
_TYPES = {"commit": (b"commit ", b"tag "), "tree": (b"tree ",), "blob": (b"blob ",)}


class Kind(NamedTuple):
    """Sorts as the parts of a pack are laid out."""

    is_history: bool
    rank: int
    type: str
    """Empty where the types are mixed."""


class Part(NamedTuple):
    """The output of one `pack-objects`."""

    kind: Kind
    path: str
    """Without `.pack` or `.idx`."""
    objects: int
    size: int


class Packing:
    """The parts of one pack, which git may still be writing."""

    def __init__(self, workshop: Repository, running: ExitStack, report: OnProgress | None) -> None:
        self._workshop = workshop
        self._running = running
        self._report = report
        self._prefix = os.path.join(workshop.layout.objects, "part")
        self._packers: dict[Kind, GitProcess] = {}
        self._listing: set[Kind] = set()
        self._parts: dict[Kind, Part] = {}
        self.objects = 0

    def add(self, kind: Kind, lines: list[bytes], edges: list[bytes], options: list[str]) -> None:
        """The edges lend their files as delta bases. They and the options count for a part's first lines."""
        if lines and kind not in self._packers:
            command = (*_PLAIN_PACK, "pack-objects", "--progress" if self._report else "-q", *options, self._prefix)
            self._packers[kind] = self._running.enter_context(self._workshop.start(*command))
            self._packers[kind].write(b"".join(edges))
            self._listing.add(kind)
        if lines:
            self._packers[kind].write(b"".join(lines))

    def end_listing(self) -> None:
        """Git begins to pack the parts that have been added to."""
        while self._listing:
            self._packers[self._listing.pop()].send([])

    def parts(self) -> Iterator[Part]:
        """Each as soon as it is written."""
        for kind in sorted(self._packers):
            if kind not in self._parts:
                self._packers[kind].watch(self._report)
                self._parts[kind] = _finished(kind, self._packers[kind], self._prefix)
            yield self._parts[kind]
        if sum(part.objects for part in self._parts.values()) != self.objects:
            raise GitError("git pack-objects left objects out; run `git fsck` on this repository")


@contextmanager
def make_pack(
    repository: Repository,
    new_commits: NewCommits,
    by_id_up_to: int,
    absent: Collection[str],
    report: OnProgress | None,
) -> Iterator[Packing]:
    """Start to pack what is new, laid out for the first tip. `absent` are needs that a shallow repository lacks."""
    known = excluding(sorted(new_commits.prerequisites.difference(absent)))
    if repository.is_partial:
        _fetch_promised(repository, [*new_commits.frontier, *known])
    leader = next((tip.target for tip in new_commits.tips if tip.target_type == "commit"), None)
    with repository.quarantine() as workshop, ExitStack() as running:
        packing = Packing(workshop, running, report)
        listing = repository.stream(
            "rev-list", "--objects-edge", "--stdin", input=[as_lines([*new_commits.frontier, *known])]
        )
        running.callback(listing.close)
        lines: Iterator[bytes] = listing
        if new_commits.borrowed:
            lines = (line for line in listing if line[: 2 * repository.layout.id_bytes] not in new_commits.borrowed)
        edges, start = _peek(lines, max(by_id_up_to, TIP_FIRST_OBJECTS) + 1)
        front_edges = _parent_edge(repository, leader, known) if leader and len(edges) > 1 else edges
        if len(start) <= TIP_FIRST_OBJECTS and _size_of(repository, start) <= TIP_FIRST_BYTES:
            packing.objects = len(start)
            packing.add(Kind(False, 0, ""), start, front_edges or edges, [_BY_OFFSET] * (len(start) > by_id_up_to))
        else:
            sorter = _Sorter(packing, repository, [_BY_OFFSET] * (len(start) > by_id_up_to), report)
            sorter.run(chain(start, lines), leader, edges, front_edges if known else None)
        packing.end_listing()
        yield packing


class _Sorter:
    """Hands each listed object to the packer of its part."""

    def __init__(self, packing: Packing, repository: Repository, options: list[str], report: OnProgress | None) -> None:
        self._packing = packing
        self._repository = repository
        self._options = options
        self._delayed = DelayedProgress(report)

    def run(
        self, listing: Iterator[bytes], leader: str | None, edges: list[bytes], front_edges: list[bytes] | None
    ) -> None:
        """Without `front_edges` the pack builds on nothing, so all of the snapshot is new, and need not wait."""
        length = 2 * self._repository.layout.id_bytes
        snapshot = list(_snapshot(self._repository, leader)) if leader else []
        in_snapshot = {line[:length] for line in snapshot}
        new: list[bytes] = []

        def history() -> Iterator[bytes]:
            for batch in _batches(listing):
                self._packing.objects += len(batch)
                if front_edges is not None:
                    new.extend([line for line in batch if line[:length] in in_snapshot])
                yield b"".join([line for line in batch if line[:length] not in in_snapshot])

        if front_edges is None:
            self._sort([b"".join(snapshot)], False, [], [_NARROW_SEARCH] * bool(self._options))
            self._packing.end_listing()
        self._sort(history(), True, [*([_edge(leader)] if leader else []), *edges], [])
        if front_edges is not None:
            self._sort([b"".join(new)], False, front_edges, [])
        self._delayed.finish()

    def _sort(self, listing: Iterable[bytes], is_history: bool, edges: list[bytes], options: list[str]) -> None:
        with_types = ("cat-file", "--batch-check=%(objecttype) %(objectname) %(rest)", "--buffer")
        with closing(self._repository.stream(*with_types, input=listing)) as lines:
            for batch in _batches(lines):
                for rank, (type, prefixes) in enumerate(_TYPES.items()):
                    own = [line[len(prefix) :] for prefix in prefixes for line in batch if line.startswith(prefix)]
                    self._packing.add(
                        Kind(is_history, rank, type), own, edges if rank else [], [*self._options, *options]
                    )
                self._delayed.show("Enumerating objects", self._packing.objects)


def check_ids(repository: Repository, pack: Iterable[bytes], claimed: Iterable[bytes]) -> None:
    """Have git compute the pack's ids, as a server would. Packing takes each object's id on trust."""
    with repository.quarantine() as proof:
        index_pack(proof, pack, settings=_PLAIN_PACK)
        path = os.path.join(proof.layout.objects, "pack", pack_names(proof)[0] + ".idx")
        with closing(read_index(path, repository.layout.id_bytes)) as index:  # Windows deletes no open file.
            computed = (id for id, _, _ in index)
            for id in claimed:
                if id not in computed:  # Both are sorted, so one pass will do.
                    raise GitError(f"the object {id.hex()} is corrupt in this repository; run `git fsck`")


def _peek(listing: Iterator[bytes], count: int) -> tuple[list[bytes], list[bytes]]:
    """The edges, which git lists first, and up to so many objects."""
    edges: list[bytes] = []
    for line in listing:
        if line[0] != _EDGE:
            return edges, [line, *islice(listing, count - 1)]
        edges.append(line)
    return edges, []


def _parent_edge(repository: Repository, leader: str, known: list[str]) -> list[bytes]:
    """Only the edge that the tip grew from lends it delta bases.

    That one's files are at the front of their own pack; those of a merged branch's fork point are deep in its history.
    """
    oldest = deque(repository.lines("rev-list", "--first-parent", "--parents", "--stdin", input=[leader, *known]), 1)
    return [_edge(parent) for commit in oldest for parent in commit.split()[1:2] if f"^{parent}" in known]


def _edge(commit: str) -> bytes:
    """The line by which a commit lends its files as delta bases."""
    return f"-{commit}\n".encode()


def _fetch_promised(repository: Repository, revisions: list[str]) -> None:
    """Have a partial clone fetch what it lacks in batches; rev-list alone would fetch object by object."""
    asked: set[str] = set()
    while True:
        listing = repository.lines("rev-list", "--objects", "--missing=print", "--stdin", input=revisions)
        missing = {line[1:] for line in listing if line.startswith("?")} - asked
        if not missing:
            return
        asked |= missing
        with (
            open(os.devnull, "wb") as nowhere,
            repository.start("pack-objects", "--quiet", "--stdout", "--window=0", output=nowhere) as process,
        ):
            process.send([as_lines(missing)])
            process.finish()


def _batches(lines: Iterator[bytes]) -> Iterator[list[bytes]]:
    """They cost less than single lines."""
    return iter(lambda: list(islice(lines, _LINES_AT_ONCE)), [])


def _size_of(repository: Repository, lines: list[bytes]) -> int:
    ids = b"".join(line[: 2 * repository.layout.id_bytes] + b"\n" for line in lines)
    sizes = repository.stream("cat-file", "--batch-check=%(objectsize)", "--buffer", input=[ids])
    return sum(int(size) for size in sizes if size[:-1].isdigit())


def _snapshot(repository: Repository, commit: str) -> Iterator[bytes]:
    return repository.stream("rev-list", "--objects", "--no-walk", "--missing=allow-any", commit, "--")


def _finished(kind: Kind, packer: GitProcess, prefix: str) -> Part:
    name = packer.output.read().decode().strip()
    packer.finish()
    with open(f"{prefix}-{name}.pack", "rb") as pack:
        return Part(kind, f"{prefix}-{name}", int.from_bytes(pack.read(12)[8:]), os.fstat(pack.fileno()).st_size)
