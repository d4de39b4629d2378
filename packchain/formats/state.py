"""The remote's one mutable value."""

from collections.abc import Mapping
from typing import NamedTuple

from packchain.errors import Refused, UnsupportedFormat
from packchain.text import printable

from . import fields
from .fields import Fields, Malformed
from .limits import MAX_PATTERNS, MAX_REFS
from .names import ID_LENGTHS


class Ref(NamedTuple):
    id: str
    chain: str
    peeled: str | None = None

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
    time: int
    ids: str
    """The content id of the list of condemned objects."""
    since: int | None = None
    """The time of the newest log entry that was trimmed with it; 0 if none was. Release 1.0.0 drops this."""


class Sweep(NamedTuple):
    epoch: int
    """The epoch that this sweep began."""
    ids: str
    """The content id of the dead list."""


class Replica(NamedTuple):
    """What makes a state that of a replica. Release 1.0.0 only reads such a remote."""

    source: str
    """For people: it has no password and no options."""
    is_direct: bool
    """Whether `source` is all of the address."""
    updated: int
    nonce: str
    condemned: tuple[Tombstone, ...] = ()
    """What the source has collected, and the replica is yet to drop."""


class State(NamedTuple):
    remote: str
    """Random, and fixed when the remote is created."""
    refs: Mapping[str, Ref]
    policy: Policy = Policy()
    used: int = 0
    """Bytes that count against the quota: the live ones at the last count, plus those written since."""
    lfs: str | None = None
    lfs_prunes: int = 0
    epoch: int = 0
    tombstones: tuple[Tombstone, ...] = ()
    sweeps: tuple[Sweep, ...] = ()
    compacted_digest: str | None = None
    """A digest of the refs as compaction last left them, with nothing more to do."""
    log: str | None = None
    sequence: int = 0
    floor: int = 1
    """The sequence of the oldest log entry that still keeps its chains alive."""
    checkpoint: str | None = None
    revision: int = 0
    """Counts swaps."""
    swaps: tuple[str, ...] = ()
    """The ids of the latest swaps, newest first."""
    uses_rename_lock: bool = False
    """Whether a client that shares no `flock` with the others has written. Release 1.0.0 then only reads."""
    replica: Replica | None = None
    has_unknown_keys: bool = False

    def check_writable(self) -> None:
        self.check_understood()
        if self.replica:
            raise Refused(
                f"the remote is a replica of {printable(self.replica.source)}; "
                "push there, or run `gitwal promote` if that is lost"
            )

    def check_understood(self) -> None:
        """A write would drop what a later release has added, and a collection would delete what that names."""
        if self.has_unknown_keys:
            raise UnsupportedFormat("a newer gitwal has extended the remote, so this one can only read it; upgrade")

    def check_hash(self, local: str) -> None:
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
        return self.refs[name].id if name in self.refs else None

    def with_refs(self, changes: Mapping[str, Ref | None]) -> "State":
        refs = {**self.refs, **changes}
        return self._replace(refs={name: ref for name, ref in refs.items() if ref})

    def garbage_lists(self) -> list[str]:
        """The content ids of the collector's own records."""
        return [tombstone.ids for tombstone in self.tombstones] + [sweep.ids for sweep in self.sweeps]

    def chains(self) -> list[str]:
        """Each distinct chain, HEAD's first."""
        head = self.refs.get(self.policy.head or "")
        return list(dict.fromkeys(ref.chain for ref in (head, *self.refs.values()) if ref))


def without_gaps(document: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in document.items() if value is not None}


def policy_document(policy: Policy) -> dict[str, object]:
    return {key: value for key, value in policy._asdict().items() if value or key != "retention"}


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
    length = ID_LENGTHS.get(policy.hash or "")
    if any(len(ref.id) != length or len(ref.target) != length for ref in refs.values()):
        raise Malformed("holds an object id that is not of its hash algorithm")
