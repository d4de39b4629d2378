"""The way that lets git cut and filter a long history, from the stored packs staged in a scratch repository.

The staged pack has the index of all its segments, but holds only the parts that have been downloaded into it.
Git must never read another part. So `git rev-list` walks only what is staged, and `git pack-objects` gets the finished
list: its own walk would open trees and blobs that the filter leaves out.
"""

import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager

from packchain.chains.read.catalog import git_object_lost
from packchain.chains.read.download_plan import plan_download
from packchain.chains.read.staged_pack import StagedPack
from packchain.formats.git_objects import Commit
from packchain.formats.limits import MAX_DELTA_BYTES
from packchain.formats.manifest import Segment
from packchain.git.incoming import pack_listed, pack_prefix
from packchain.git.process import as_lines, excluding
from packchain.git.repository import Repository

from .job import FetchJob
from .lookup import ObjectLookup, WantsByType
from .request import Received
from .selection import Selection, excluded_tips, select_commits, shallow_changes
from .single_objects import index_received, pick_objects

# From this average size on, finding out which blobs are needed costs less than downloading all of them.
LARGE_BLOB_BYTES = 2048


def receive_staged(job: FetchJob, lookup: ObjectLookup, wants: WantsByType) -> Received:
    """Receive the wanted commits' history through git, and then the wants of other types one by one."""
    tips = [*wants.commits, *excluded_tips(job)]
    if job.request.depth:
        tips += lookup.reader.held(job.shallow)
    plan = plan_download(job.session.records, lookup.catalog.rewound(), tips)
    with _stage(job, plan.segments, tips) as stage:
        selection = select_commits(job, lookup, stage.commit, wants.commits)
        received = shallow_changes(job, selection)
        _receive_commits(job, stage, selection, lookup.complete(selection.commits), received)
    pick_objects(job, lookup, wants, [], received)
    return received


def _receive_commits(
    job: FetchJob, stage: "_Stage", selection: Selection, complete: set[str], received: Received
) -> None:
    """Receive the selected commits that are not `complete` here, with what the filter lets through beneath them."""
    new = [id for id in selection.commits if id not in complete]
    if not new:
        return
    # Git's walk must end where each history does: that of the new commits at the new shallow commits, and that of
    # the complete ones at the old shallow commits.
    shallow = selection.shallow | job.shallow.difference(received.unshallow & set(new))
    parents = {parent for id in new if id not in shallow for parent in stage.commit(id).parents}
    haves = complete | parents.difference(new)
    index_received(job, stage.pack(new, haves, shallow), received)


@contextmanager
def _stage(job: FetchJob, segments: Sequence[Segment], tips: Collection[str]) -> Iterator["_Stage"]:
    """Stage the segments' index and commits, and start git's walk from the tips."""
    layout = job.quarantine.layout
    with Repository.scratch(layout.hash, borrow=job.quarantine, near=layout.objects) as scratch:
        # Git would follow a forged circle of deltas until memory ran out.
        scratch.environment = {**scratch.environment, "GIT_ALLOC_LIMIT": str(MAX_DELTA_BYTES + 1)}
        name = pack_prefix(scratch) + "-staged"
        with open(name + ".pack", "x+b") as pack_file:
            pack = StagedPack(job.session, segments, pack_file, layout.id_bytes)
            with open(name + ".idx", "xb") as index_file:
                pack.write_index(index_file)
            pack.download_types(["commit"])
            commit_lines = scratch.stream("rev-list", "--timestamp", "--parents", "--stdin", input=[as_lines(tips)])
            with closing(commit_lines):
                yield _Stage(job, scratch, pack, commit_lines)


class _Stage:
    """A scratch repository with a staged pack, which git reads as a server reads its own."""

    def __init__(self, job: FetchJob, scratch: Repository, pack: StagedPack, commit_lines: Iterator[bytes]) -> None:
        """`commit_lines` come from `git rev-list`, each as `TIME ID PARENT...`."""
        self._filter = job.filter
        self._progress = job.session.progress
        self._scratch = scratch
        self._pack = pack
        self._unread_lines = commit_lines
        self._lines_by_commit: dict[str, bytes] = {}

    def commit(self, id: str) -> Commit:
        """The parents and the time of a commit that the tips reach. Git's walk is read only as far as needed."""
        while id not in self._lines_by_commit:
            line = next(self._unread_lines, None)
            if line is None:
                raise git_object_lost(id)
            self._lines_by_commit[line.split()[1].decode()] = line
        time, _, *parents = self._lines_by_commit[id].decode().split()
        return Commit(tree="", parents=parents, time=int(time))

    def pack(self, commits: Collection[str], haves: Collection[str], shallow: Collection[str]) -> Iterator[bytes]:
        """A pack of the commits and what the filter lets through beneath them, without what the haves hold."""
        self._lines_by_commit.clear()  # Frees memory before the heavy part.
        if "tree" in self._filter.types:
            objects = self._stage_objects([*commits, *excluding(haves)], shallow)
        else:
            objects = (f"{id}\n".encode() for id in commits)
        return pack_listed(self._scratch, objects, self._progress)

    def _stage_objects(self, revisions: list[str], shallow: Collection[str]) -> Iterator[bytes]:
        """Download what the revisions reach and the filter lets through. Yields a line, `ID PATH`, for each."""
        if shallow:
            with open(self._scratch.layout.shallow_file, "wb") as file:
                file.write(as_lines(shallow))
        wants_blobs = "blob" in self._filter.types
        picks_blobs = wants_blobs and self._pack.average_blob_bytes >= LARGE_BLOB_BYTES
        self._pack.download_types(["tree"] if picks_blobs else self._filter.types)

        with open(os.path.join(self._scratch.layout.folder, "listing"), "x+b") as listing:
            command = ("rev-list", "--objects", *self._walk_filters(), "--stdin")
            with self._scratch.start(*command, output=listing) as walk:
                walk.send([as_lines(revisions)])
                walk.finish()
            if picks_blobs:
                listing.seek(0)
                ids = (bytes.fromhex(line.split(maxsplit=1)[0].decode()) for line in listing)
                self._pack.download_objects(ids, self._filter.blob_limit)
            listing.seek(0)
            if wants_blobs and self._filter.blob_limit < math.inf:
                yield from self._without_large_blobs(listing)
            else:
                yield from listing

    def _walk_filters(self) -> list[str]:
        """The parts of the filter that git can apply without opening a blob."""
        options = []
        if self._filter.depth_limit < math.inf:
            options.append(f"--filter=tree:{self._filter.depth_limit}")
        if self._filter.blob_limit == 0:
            options.append("--filter=blob:none")
        return options

    def _without_large_blobs(self, listing: Iterable[bytes]) -> Iterator[bytes]:
        describe = ("cat-file", "--batch-check=%(objecttype) %(objectsize) %(objectname) %(rest)", "--buffer")
        with closing(self._scratch.stream(*describe, input=listing)) as lines:
            for line in lines:
                if line.split()[1] == b"missing":
                    raise git_object_lost(line.split()[0].decode())
                type, size, id_and_path = line.split(b" ", 2)
                if type != b"blob" or int(size) < self._filter.blob_limit:
                    yield id_and_path
