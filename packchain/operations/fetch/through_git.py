"""A long stretch of history, cut and filtered by git itself from the stored packs."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager

from packchain.chains.read.staged_pack import StagedPack
from packchain.chains.state.session import Session
from packchain.errors import RemoteDamaged
from packchain.formats.git_objects import Commit
from packchain.formats.limits import MAX_DELTA_BYTES
from packchain.formats.manifest import Segment
from packchain.git.incoming import pack_of, pack_prefix
from packchain.git.process import as_lines, excluding
from packchain.git.repository import Repository

from .filters import parse_filter

# From this average on, finding out which files are needed costs less than downloading all of them.
CHOOSING_BYTES = 2048


@contextmanager
def stage(
    session: Session, incoming: Repository, segments: Sequence[Segment], starts: Collection[str]
) -> Iterator["Stage"]:
    layout = incoming.layout
    with Repository.scratch(layout.hash, borrow=incoming, near=layout.objects) as scratch:
        # Git would follow a forged circle of deltas until memory ran out.
        scratch.environment = {**scratch.environment, "GIT_ALLOC_LIMIT": str(MAX_DELTA_BYTES + 1)}
        name = pack_prefix(scratch) + "-staged"
        with open(name + ".pack", "x+b") as file:
            pack = StagedPack(session, segments, file, layout.id_bytes)
            with open(name + ".idx", "xb") as index:
                pack.write_index(index)
            pack.write_types(["commit"])
            walk = scratch.stream("rev-list", "--timestamp", "--parents", "--stdin", input=[as_lines(starts)])
            with closing(walk):
                yield Stage(session, scratch, pack, walk)


class Stage:
    def __init__(self, session: Session, scratch: Repository, pack: StagedPack, walk: Iterator[bytes]) -> None:
        self._session = session
        self._scratch = scratch
        self._pack = pack
        self._walk = walk
        self._commits: dict[str, bytes] = {}

    def commit(self, id: str) -> Commit:
        """One that the starts reach, without its tree. Git lists them newest first, as far as is asked."""
        while id not in self._commits:
            if (line := next(self._walk, None)) is None:
                raise RemoteDamaged(f"the git object {id} is in none of the remote's packs; run `gitwal doctor --full`")
            self._commits[line.split()[1].decode()] = line
        time, _, *parents = self._commits[id].decode().split()
        return Commit("", parents, int(time))

    def pack(
        self, commits: Collection[str], known: Collection[str], shallow: Collection[str], spec: str | None
    ) -> Iterator[bytes]:
        """The commits and their files, but for what the known ones have."""
        self._commits.clear()
        filter = parse_filter(spec)
        if shallow:
            with open(self._scratch.layout.shallow_file, "wb") as file:
                file.write(as_lines(shallow))
        revisions = [*commits, *excluding(known)]
        choosing = "blob" in filter.types and self._pack.blob_bytes_each >= CHOOSING_BYTES
        self._pack.write_types([type for type in filter.types if type != "blob" or not choosing])
        if choosing:
            depth = [] if filter.depth == math.inf else [f"--filter=tree:{filter.depth}"]
            listing = self._scratch.lines(
                "rev-list", "--objects", "--no-object-names", *depth, "--stdin", input=revisions
            )
            self._pack.write_objects(map(bytes.fromhex, listing), filter.blob_size)
        return pack_of(self._scratch, revisions, [f"--filter={spec}"] if spec else [], self._session.progress)
