"""Making one thin pack, tip first, with git's plumbing."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

from ..errors import GitError
from .history import Novelty
from .pack_index import read_index
from .process import GitProcess, as_lines, excluding
from .receiving import index_pack, pack_names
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
        _fetch_promised(repository, [*novelty.heads, *known])
    commits = (tip.target for tip in novelty.tips if tip.target_type == "commit")
    leader = next(commits, None) if novelty.commits > 1 else None  # One commit has no history to put behind it.
    with repository.quarantine() as workshop, ExitStack() as running:
        packing = Packing(workshop, running)
        listing = repository.stream("rev-list", "--objects-edge", "--stdin", input=[as_lines([*novelty.heads, *known])])
        running.callback(listing.close)
        few = max(by_id_up_to, TIP_FIRST_OBJECTS)
        start = list(islice(listing, few + 1))
        if leader and not known and len(start) > few:
            _pack_while_listing(packing, repository, chain(start, listing), leader)
        else:
            path = packing.prefix + ".list"
            packing.objects = _save_listing(chain(start, listing), path)
            parts: Sequence[Iterable[bytes]] = [_lines(path)]
            if leader and packing.objects > TIP_FIRST_OBJECTS:
                parts = _tip_first(repository, path, leader, known)
            for part in parts:
                packing.start_section(part, *([_BY_OFFSET] if packing.objects > by_id_up_to else []))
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


def _pack_while_listing(packing: Packing, repository: Repository, listing: Iterator[bytes], leader: str) -> None:
    """For a large history that is new from its root: the layout is certain, so nothing waits for the whole list."""
    length = len(leader)
    in_snapshot: set[bytes] = set()

    def snapshot() -> Iterator[bytes]:
        for line in _snapshot(repository, leader):
            in_snapshot.add(line[:length])
            yield line

    def history() -> Iterator[bytes]:
        yield _edge(leader)
        while batch := list(islice(listing, _LINES_AT_ONCE)):
            packing.objects += len(batch)
            yield b"".join([line for line in batch if line[:length] not in in_snapshot])

    packing.start_section(snapshot(), _BY_OFFSET, _NARROW_SEARCH)
    packing.start_section(history(), _BY_OFFSET)


def _save_listing(listing: Iterable[bytes], path: str) -> int:
    """Returns the number of objects."""
    objects = 0
    with open(path, "wb") as file:
        for line in listing:
            file.write(line)
            objects += line[0] != _EDGE
    return objects


def _edge(commit: str) -> bytes:
    """The line by which a commit lends its files as delta bases."""
    return f"-{commit}\n".encode()


def _lines(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from file


def _snapshot(repository: Repository, commit: str) -> Iterator[bytes]:
    return repository.stream("rev-list", "--objects", "--no-walk", "--missing=allow-any", commit)


def _tip_first(repository: Repository, listing: str, leader: str, known: list[str]) -> list[Iterable[bytes]]:
    length = len(leader)
    snapshot = {line[:length] for line in _snapshot(repository, leader)}
    # Only the edge that the tip grew from lends it delta bases: that one's files are at the front of their
    # own pack, while those of a merged branch's fork point are deep in its history.
    line_of_descent = ("rev-list", "--first-parent", "--parents", "--stdin")
    oldest = deque(repository.lines(*line_of_descent, input=[leader, *known]) if known else (), maxlen=1)
    edges = {_edge(parent) for commit in oldest for parent in commit.split()[1:2]}
    front = (line for line in _lines(listing) if line in edges or line[:length] in snapshot)
    history = (line for line in _lines(listing) if line[:length] not in snapshot)
    return [front, chain([_edge(leader)], history)]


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
