"""Which stored objects a state, a chain or an LFS index refers to."""

from collections.abc import Callable, Container, Iterable, Iterator, Set

from packchain.errors import ObjectDamaged
from packchain.formats.frame import Frame
from packchain.formats.lfs import decode_lfs_file, decode_lfs_node
from packchain.formats.manifest import decode_manifest
from packchain.formats.segment_header import decode_segment_header
from packchain.formats.state import State

from .log import entries
from .records import Records

# A link to a stored object, with the function that finds that object's own links. None marks a leaf.
Link = tuple[str, Callable[[Frame], "list[Link]"] | None]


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
    """Remembers each object's links, so that a second question reads only what is new.

    An object that cannot be read is an error, unless `damage` is given to collect those.
    """

    def __init__(self, records: Records, damage: dict[str, ObjectDamaged] | None = None) -> None:
        self._records = records
        self._damage = damage
        self._links: dict[str, list[Link]] = {}

    def of_chains(self, chains: Iterable[str], without: Container[str] = ()) -> set[str]:
        return self._follow(((chain, _manifest_links) for chain in chains if chain not in without), without)

    def of_lfs(self, index: str | None, without: Container[str] = ()) -> set[str]:
        return self._follow([(index, _lfs_node_links)] if index and index not in without else [], without)

    def of_state(self, state: State, without_lfs_files: Container[str] = ()) -> set[str]:
        """All that is live: refs of any kind, the retained log, LFS and the collector's own records."""
        live = set(state.garbage_lists()) | self.of_lfs(state.lfs, without_lfs_files)
        if state.checkpoint:
            live.add(state.checkpoint)
        chains = state.chains()
        try:
            for id, entry in entries(self._records, state):
                live.add(id)
                if entry.sequence >= state.floor:
                    chains += (ref.chain for ref in entry.refs())
        except ObjectDamaged as error:
            self._note(error)
        return live | self.of_chains(chains)

    def of_content(self, state: State, without_lfs_files: Container[str] = ()) -> set[str]:
        """What counts against the quota: not the log, nor what only the log keeps."""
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
        """In batches, each after all that it refers to."""
        from graphlib import TopologicalSorter

        order = TopologicalSorter({id: [to for to, _ in self._links.get(id, ()) if to in ids] for id in sorted(ids)})
        order.prepare()
        while batch := order.get_ready():
            yield batch
            order.done(*batch)

    def _follow(self, roots: Iterable[Link], without: Container[str] = ()) -> set[str]:
        reached: set[str] = set()
        level = dict(roots)
        while level:
            reached.update(level)
            for read_links in dict.fromkeys(filter(None, level.values())):
                self._read([id for id in level if level[id] is read_links and id not in self._links], read_links)
            level = {id: reader for id, reader in self._links_from(level) if id not in reached and id not in without}
        return reached

    def _links_from(self, ids: Iterable[str]) -> Iterator[Link]:
        return (link for id in ids for link in self._links.get(id, ()))

    def _read(self, ids: list[str], read_links: Callable[[Frame], list[Link]]) -> None:
        self._links.update(self._records.stream_sound(ids, read_links, self._note))

    def _note(self, error: ObjectDamaged) -> None:
        if self._damage is None:
            raise error
        self._damage[error.content_id] = error
