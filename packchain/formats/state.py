"""The state: the one mutable value of a remote, which names its refs, its settings and the roots of all its objects.

`state_file.py` turns it into `state.yaml` and back. Refs and settings are encoded here, since the log stores them too.
"""

from collections.abc import Mapping
from typing import NamedTuple

from packchain.errors import Refused, RemoteDamaged, UnsupportedFormat
from packchain.text import printable

from . import fields
from .fields import Fields, Malformed
from .limits import MAX_PATTERNS, MAX_REFS
from .manifest import Segment
from .names import ID_LENGTHS


class Ref(NamedTuple):
    """The value of a ref, and where its history is stored."""

    id: str
    """The git id."""
    chain: str
    """The content id of the newest manifest of a chain that holds all that the ref reaches."""
    peeled: str | None = None
    """What an annotated tag points to in the end. None for any other ref."""

    @property
    def target(self) -> str:
        """What the ref comes to once tags are peeled."""
        return self.peeled or self.id


class Policy(NamedTuple):
    """The remote's settings, which the log records beside its refs."""

    hash: str | None = None
    head: str | None = None
    protected: tuple[str, ...] = ()
    quota: int | None = None
    retention: int | None = None
    """Seconds for which the log keeps what it can undo. Release 1.0.0 would not, so with this it only reads."""


class Tombstone(NamedTuple):
    """A link to a list of objects that were found unreachable. They are deleted once the grace window has passed."""

    time: int
    """When they were found."""
    ids: str
    """The content id of the list."""
    since: int | None = None
    """The time of the newest log entry that was trimmed with it; 0 if none was. Release 1.0.0 drops this."""


class Sweep(NamedTuple):
    """A link to a dead list: the objects that one run of gc has committed itself to deleting."""

    epoch: int
    """The epoch that this sweep began."""
    ids: str
    """The content id of the dead list."""


class LastPush(NamedTuple):
    """A copy of the newest segment in the manifest that the last push wrote. It spares a fetch that manifest."""

    chain: str
    """The content id of the manifest. The copy is stored only while a ref has that chain."""
    segment: Segment


class Replica(NamedTuple):
    """What makes a state that of a replica. Release 1.0.0 only reads such a remote."""

    source: str
    """The source's address, without its password and its options."""
    is_direct: bool
    """Whether the address had no options, so that `source` is enough to reach it."""
    updated: int
    """When the replica last took up a change."""
    nonce: str
    """Random, so that no two swaps write the same bytes."""
    condemned: tuple[Tombstone, ...] = ()
    """What the source has collected, and the replica is yet to drop."""
    audited: int | None = None
    """When all the replica's objects were last compared with the source's. Release 1.1.0 drops this."""
    marker: str | None = None
    """The content id of the object that shows a replica for one if the state is lost. Release 1.1.0 drops this."""


class State(NamedTuple):
    """A remote as of one compare-and-swap."""

    remote: str
    """The remote's id: random, and fixed when it is created."""
    refs: Mapping[str, Ref]
    policy: Policy = Policy()
    used: int = 0
    """Bytes that count against the quota: the live ones at the last count, plus those written since."""
    lfs: str | None = None
    """The content id of the LFS index's root."""
    lfs_prunes: int = 0
    """How often LFS files were dropped from the index."""
    epoch: int = 0
    """A number that gc raises before it deletes anything. Each object carries the epoch in which it was written."""
    tombstones: tuple[Tombstone, ...] = ()
    sweeps: tuple[Sweep, ...] = ()
    """The latest sweeps, newest first."""
    compacted_digest: str | None = None
    """A digest of the refs as compaction last left them, with nothing more to do."""
    log: str | None = None
    """The content id of the newest log entry."""
    sequence: int = 0
    """The number of the newest log entry."""
    floor: int = 1
    """The sequence of the oldest log entry that still keeps its chains alive."""
    checkpoint: str | None = None
    """The content id of the copy of the refs that gc made when it last trimmed the log."""
    last_push: LastPush | None = None
    """A hint, which keeps no object alive. Releases 1.0.0 and 1.1.0 ignore it, and drop it when they write."""
    overtaken: int = 0
    """How many swaps landed while the writer of this state waited. Another hint, by which writers take turns."""
    revision: int = 0
    """The number of swaps so far."""
    swaps: tuple[str, ...] = ()
    """The ids of the latest swaps, newest first."""
    uses_rename_lock: bool = False
    """Whether a client that shares no `flock` with the others has written. Release 1.0.0 then only reads."""
    replica: Replica | None = None
    keyring: str | None = None
    """The content id of the keyring's immutable copy, on a remote with personal keys."""
    has_unknown_keys: bool = False
    """Whether a later release has added a top-level key, which makes the remote read-only for this one."""

    @property
    def is_unfinished_replica(self) -> bool:
        """Whether this is what `gitwal replicate` writes before its first copy. It describes no stored data yet."""
        return self.replica is not None and self.revision == 0

    def check_readable(self, url: str) -> None:
        """Refuse a replica whose first run has not finished, so that it never passes for an empty remote."""
        if self.replica and self.is_unfinished_replica:
            raise RemoteDamaged(
                f"{url} is a replica of {printable(self.replica.source)} whose first run has not finished; "
                "let `gitwal replicate` finish, or run it again"
            )

    def check_writable(self) -> None:
        """Refuse a remote that this release may only read: a replica, or one that a later release has extended."""
        self.check_understood()
        if self.replica:
            raise Refused(
                f"the remote is a replica of {printable(self.replica.source)}; "
                "push there, or run `gitwal promote` if that is lost"
            )

    def check_may_purge(self, url: str) -> None:
        """Refuse a purge on a replica, and say what removes data from one."""
        if self.replica:
            raise Refused(replica_purge_advice(url, self.replica))

    def check_understood(self) -> None:
        """Refuse a state with unknown keys. A write would drop them, and gc would delete the objects that they name."""
        if self.has_unknown_keys:
            raise UnsupportedFormat("a newer gitwal has extended the remote, so this one can only read it; upgrade")

    def check_hash(self, local: str) -> None:
        """Refuse a local repository whose hash algorithm is not the remote's."""
        if self.policy.hash not in (None, local):
            raise Refused(
                f"the remote holds {self.policy.hash} objects and this repository {local} ones; "
                "git cannot mix them, so use another remote"
            )

    def swap_at(self, revision: int) -> str | None:
        """The id of the swap that made an earlier revision, if it is recent enough to be listed."""
        age = self.revision - revision
        return self.swaps[age] if 0 <= age < len(self.swaps) else None

    def id_of(self, name: str) -> str | None:
        """The git id of a ref, or None if there is no such ref."""
        return self.refs[name].id if name in self.refs else None

    def with_refs(self, changes: Mapping[str, Ref | None]) -> "State":
        """A copy with these refs set. None deletes a ref."""
        refs = dict(self.refs)
        for name, ref in changes.items():
            if ref:
                refs[name] = ref
            else:
                refs.pop(name, None)
        return self._replace(refs=refs)

    def garbage_lists(self) -> list[str]:
        """The content ids of the collector's own records."""
        return [tombstone.ids for tombstone in self.tombstones] + [sweep.ids for sweep in self.sweeps]

    def chains(self) -> list[str]:
        """Each distinct chain, HEAD's first."""
        head = self.refs.get(self.policy.head or "")
        return list(dict.fromkeys([ref.chain for ref in (head, *self.refs.values()) if ref]))


def replica_purge_advice(url: str, replica: Replica) -> str:
    """The sentence for someone who tries to remove data from a replica directly."""
    source = printable(replica.source)
    return (
        f"{url} is a replica, and keeps what its source keeps; remove the data from {source}, "
        f"then run `gitwal replicate --grace-hours 0 {source} {url}`"
    )


def without_nulls(document: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in document.items() if value is not None}


def policy_document(policy: Policy) -> dict[str, object]:
    """The settings as the log stores them. Release 1.0.0 has no `retention`, so that is left out unless it is set."""
    document = policy._asdict()
    if not policy.retention:
        del document["retention"]
    return document


def ref_document(ref: Ref) -> dict[str, object]:
    if ref.peeled:
        return {"id": ref.id, "peeled": ref.peeled, "chain": ref.chain}
    return {"id": ref.id, "chain": ref.chain}


def parse_ref(value: object) -> Ref:
    ref = Fields(value)
    return Ref(
        ref.get("id", fields.object_id),
        ref.get("chain", fields.content_id),
        ref.optional("peeled", fields.object_id),
    )


def parse_refs(value: object) -> dict[str, Ref]:
    refs = Fields(value).values
    if len(refs) > MAX_REFS:
        raise Malformed(f"holds more than the limit of {MAX_REFS:,} refs")
    return {fields.ref_name(name): parse_ref(ref) for name, ref in refs.items()}


def parse_policy(value: object) -> Policy:
    document = Fields(value)
    policy = Policy(
        document.optional("hash", fields.algorithm),
        document.optional("head", fields.ref_name),
        document.each("protected", fields.pattern),
        document.optional("quota", fields.number),
        document.optional("retention", fields.time),
    )
    if len(policy.protected) > MAX_PATTERNS:
        raise Malformed(f"holds more than the limit of {MAX_PATTERNS:,} protected patterns")
    return policy


def check_id_lengths(refs: Mapping[str, Ref], policy: Policy) -> None:
    """Raise `Malformed` if a ref's git id is not of the remote's hash algorithm."""
    length = ID_LENGTHS.get(policy.hash or "")
    lengths = {len(ref.id) for ref in refs.values()} | {len(ref.peeled) for ref in refs.values() if ref.peeled}
    if lengths - {length}:
        raise Malformed("holds an object id that is not of its hash algorithm")
