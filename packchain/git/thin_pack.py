"""Making one thin pack, tip first, with git's plumbing."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

from packchain.errors import GitError

from .history import Novelty
from .incoming import index_pack, pack_names
from .pack_index import read_index
from .process import GitProcess, as_lines, excluding
from .repository import Repository

# Below this, a pack is too small for its layout to matter.
TIP_FIRST_OBJECTS = 128
_EDGE = ord("-")
_BY_OFFSET = "--delta-base-offset"
# A whole snapshot has one version of each file, so a wider search for deltas takes long and finds little.
_NARROW_SEARCH = "--window=4"
_LINES_AT_ONCE = 1024
_SETTINGS = ("pack.packSizeLimit=0", "pack.indexVersion=2", "pack.writeReverseIndex=false", "core.fsync=none")
_PLAIN_PACK = tuple(word for setting in _SETTINGS for word in ("-c", setting))


class Section(NamedTuple):
    """The output of one `pack-objects`. A pack is one section, or the tip's snapshot and then the history."""

    path: str
    """Without `.pack` or `.idx`."""
    objects: int
    size: int


class Packing:
    """The sections of one pack, which git may still be writing."""

    def __init__(self, workshop: Repository, running: ExitStack) -> None:
        self._workshop = workshop
        self._running = running
        self._results: list[Callable[[], Section]] = []
        self.prefix = os.path.join(workshop.layout.objects, "section")
        self.objects = 0

    def counted(self, listing: Iterator[bytes]) -> Iterator[list[bytes]]:
        """The pack's objects in batches, which cost less than single lines."""
        while batch := list(islice(listing, _LINES_AT_ONCE)):
            self.objects += len(batch)
            yield batch

    def start_section(self, listing: Iterable[bytes], *options: str) -> None:
        """Returns when git has been sent the whole listing."""
        command = (*_PLAIN_PACK, "pack-objects", "-q", *options, self.prefix)
        packer = self._running.enter_context(self._workshop.start(*command))
        packer.send(listing)
        self._results.append(cache(partial(_finished, packer, self.prefix)))

    def sections(self) -> Iterator[Section]:
        """Those that hold any object, each as soon as it is written."""
        packed = 0
        for result in self._results:
            section = result()
            packed += section.objects
            if section.objects:
                yield section
        if packed != self.objects:
            raise GitError("git pack-objects left objects out; run `git fsck` on this repository")


@contextmanager
def make_pack(repository: Repository, novelty: Novelty, by_id_up_to: int, absent: Collection[str]) -> Iterator[Packing]:
    """Start to pack what is new, laid out for the first tip. `absent` are needs that a shallow repository lacks."""
    known = excluding(sorted(novelty.needs.difference(absent)))
    if repository.is_partial:
        _fetch_promised(repository, [*novelty.frontier, *known])
    commits = (tip.target for tip in novelty.tips if tip.target_type == "commit")
    leader = next(commits, None) if novelty.commits > 1 else None  # One commit has no history to put behind it.
    with repository.quarantine() as workshop, ExitStack() as running:
        packing = Packing(workshop, running)
        listing = repository.stream(
            "rev-list", "--objects-edge", "--stdin", input=[as_lines([*novelty.frontier, *known])]
        )
        running.callback(listing.close)
        lines: Iterator[bytes] = listing
        if novelty.borrowed:
            lines = (line for line in listing if line[: 2 * repository.layout.id_bytes] not in novelty.borrowed)
        edges, start = _peek(lines, max(by_id_up_to, TIP_FIRST_OBJECTS) + 1)
        options = [_BY_OFFSET] if len(start) > by_id_up_to else []
        objects = packing.counted(chain(start, lines))
        if leader and len(start) > TIP_FIRST_OBJECTS:
            _pack_tip_first(packing, repository, objects, edges, leader, known, options)
        else:
            packing.start_section(chain(edges, map(b"".join, objects)), *options)
        yield packing


def check_ids(repository: Repository, pack: Iterable[bytes], claimed: Iterable[bytes]) -> None:
    """Have git compute the pack's ids, as a server would. Packing takes each object's id on trust."""
    with repository.quarantine() as proof:
        index_pack(proof, pack, settings=_PLAIN_PACK)
        path = os.path.join(proof.layout.objects, "pack", pack_names(proof)[0] + ".idx")
        computed = (id for id, _, _ in read_index(path, repository.layout.id_bytes))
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


def _pack_tip_first(
    packing: Packing,
    repository: Repository,
    batches: Iterator[list[bytes]],
    edges: list[bytes],
    leader: str,
    known: list[str],
    options: list[str],
) -> None:
    """Two sections: what is new of the leader's snapshot, then the rest."""
    length = len(leader)
    snapshot = {line[:length]: line for line in _snapshot(repository, leader)}
    front = _parent_edge(repository, leader, known) if known else []

    def split() -> Iterator[bytes]:
        yield b"".join([_edge(leader), *edges])
        for batch in batches:
            if known:
                front.extend([line for line in batch if line[:length] in snapshot])
            yield b"".join([line for line in batch if line[:length] not in snapshot])

    history = split()
    if known:  # Only the end of the listing tells how much of the snapshot is new.
        history = _save_listing(history, packing.prefix + ".list")
        packing.start_section(front, *options)
    else:
        packing.start_section(snapshot.values(), *options, *([_NARROW_SEARCH] if options else []))
    packing.start_section(history, *options)


def _parent_edge(repository: Repository, leader: str, known: list[str]) -> list[bytes]:
    """Only the edge that the tip grew from lends it delta bases.

    That one's files are at the front of their own pack; those of a merged branch's fork point are deep in its history.
    """
    oldest = deque(repository.lines("rev-list", "--first-parent", "--parents", "--stdin", input=[leader, *known]), 1)
    return [_edge(parent) for commit in oldest for parent in commit.split()[1:2] if f"^{parent}" in known]


def _save_listing(listing: Iterable[bytes], path: str) -> Iterator[bytes]:
    """Take all of it now, and give it back from disk."""
    with open(path, "wb") as file:
        file.writelines(listing)
    return _lines(path)


def _edge(commit: str) -> bytes:
    """The line by which a commit lends its files as delta bases."""
    return f"-{commit}\n".encode()


def _lines(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from file


def _snapshot(repository: Repository, commit: str) -> Iterator[bytes]:
    return repository.stream("rev-list", "--objects", "--no-walk", "--missing=allow-any", commit, "--")


def _finished(packer: GitProcess, prefix: str) -> Section:
    name = packer.output.read().decode().strip()
    packer.finish()
    with open(f"{prefix}-{name}.pack", "rb") as pack:
        return Section(f"{prefix}-{name}", int.from_bytes(pack.read(12)[8:]), os.fstat(pack.fileno()).st_size)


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
