"""Which stored objects a state, a chain or an LFS index refers to."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Set

from packchain.errors import ObjectDamaged
from packchain.formats.frame import Frame
from packchain.formats.lfs import decode_lfs_file, decode_lfs_node
from packchain.formats.manifest import decode_manifest
from packchain.formats.segment_header import decode_segment_header
from packchain.formats.state import State

from .log import entries
from .records import Records

# Finds the links in an object of one kind.
LinkReader = Callable[[Frame], "list[Link]"]
# The content id of an object, and the reader for its kind. An object that has no links has none, and is not read.
Link = tuple[str, LinkReader | None]


def _manifest_links(frame: Frame) -> list[Link]:
    manifest = decode_manifest(frame)
    return [
        *((segment.id, _segment_links) for segment in manifest.segments),
        *((page, _manifest_links) for page in manifest.older),
    ]


def _segment_links(frame: Frame) -> list[Link]:
    return [(id, None) for id in decode_segment_header(frame).parts()]


def _lfs_node_links(frame: Frame) -> list[Link]:
    node = decode_lfs_node(frame)
    return [
        *((entry.file, _lfs_file_links) for entry in node.entries.values() if entry.file),
        *((child, _lfs_node_links) for child in node.children.values()),
    ]


def _lfs_file_links(frame: Frame) -> list[Link]:
    return [(chunk.id, None) for chunk in decode_lfs_file(frame).chunks]


class ObjectGraph:
    """The links between stored objects, read as they are needed. A second question reads only what is new.

    An object that cannot be read is an error, unless `damage` is given to collect those.
    """

    def __init__(self, records: Records, damage: dict[str, ObjectDamaged] | None = None) -> None:
        self._records = records
        self._damage = damage
        self._links: dict[str, list[Link]] = {}

    def of_chains(self, chains: Iterable[str], without: Container[str] = ()) -> set[str]:
        """The manifests, segments, chunks and index shards of the chains. The walk stops at those in `without`."""
        return self._walk([(chain, _manifest_links) for chain in chains], without)

    def of_lfs(self, index: str | None, without: Container[str] = ()) -> set[str]:
        """The nodes, files and chunks of an LFS index. The walk stops at those in `without`."""
        if index is None:
            return set()
        return self._walk([(index, _lfs_node_links)], without)

    def of_state(self, state: State, without_lfs_files: Container[str] = ()) -> set[str]:
        """All that is live: the refs' chains, the retained log and its chains, LFS files and gc's own records."""
        live = set(state.garbage_lists()) | self.of_lfs(state.lfs, without_lfs_files)
        live.update(id for id in (state.checkpoint, state.keyring) if id)
        chains = state.chains()
        try:
            for id, entry in entries(self._records, state):
                live.add(id)
                if entry.sequence >= state.floor:
                    chains += (ref.chain for ref in entry.refs())
        except ObjectDamaged as error:
            self._note_damage(error)
        return live | self.of_chains(chains)

    def of_content(self, state: State, without_lfs_files: Container[str] = ()) -> set[str]:
        """What counts against the quota: the refs' chains and LFS files, but not the log or what only it keeps."""
        return self.of_chains(state.chains()) | self.of_lfs(state.lfs, without_lfs_files)

    def leading_to(self, ids: Iterable[str]) -> set[str]:
        """The objects, and all those read so far that refer to them, however indirectly."""
        referrers: dict[str, list[str]] = {}
        for id, links in self._links.items():
            for target, _ in links:
                referrers.setdefault(target, []).append(id)
        found = set(ids)
        waiting = list(found)
        while waiting:
            new = set(referrers.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return found

    def from_the_bottom(self, ids: Set[str]) -> Iterator[tuple[str, ...]]:
        """The objects in batches, each object in a later batch than all that it is known to refer to."""
        from graphlib import TopologicalSorter

        order: TopologicalSorter[str] = TopologicalSorter()
        for id in sorted(ids):
            targets = [target for target, _ in self._links.get(id, ()) if target in ids]
            order.add(id, *targets)
        order.prepare()
        while order.is_active():
            batch = order.get_ready()
            yield batch
            order.done(*batch)

    def _walk(self, roots: Iterable[Link], without: Container[str]) -> set[str]:
        """All that the roots reach, breadth first, so that the objects of one level are read in parallel."""
        reached: set[str] = set()
        level = {id: reader for id, reader in roots if id not in without}
        while level:
            reached.update(level)
            self._read_links(level)
            below = {}
            for id in level:
                for target, reader in self._links.get(id, ()):
                    if target not in reached and target not in without:
                        below[target] = reader
            level = below
        return reached

    def _read_links(self, level: Mapping[str, LinkReader | None]) -> None:
        """Read those objects of a level whose links are not known yet."""
        unread: dict[LinkReader, list[str]] = {}
        for id, reader in level.items():
            if reader and id not in self._links:
                unread.setdefault(reader, []).append(id)
        for reader, ids in unread.items():
            self._links.update(self._records.stream_sound(ids, reader, self._note_damage))

    def _note_damage(self, error: ObjectDamaged) -> None:
        if self._damage is None:
            raise error
        self._damage[error.content_id] = error
