"""What the public functions return. `gitwal --json` prints these field for field. Sizes are in bytes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime


@dataclass(frozen=True, kw_only=True)
class Amount:
    """A number of things, and their size together."""

    objects: int
    bytes: int


@dataclass(frozen=True, kw_only=True)
class RemoteSettings:
    """A remote's address, its traits and its rules."""

    url: str
    hash: str | None
    """The hash algorithm of its git objects. None until the first push."""
    encrypted: bool
    head: str | None
    protected: tuple[str, ...]
    quota: int | None
    used: int
    """The bytes that count against the quota."""
    retention: int | None = None
    """How long every change can be undone, in seconds."""
    engine: str = "packchain"
    created: bool = field(default=False, compare=False)
    """From `init`: whether the remote is new."""
    matched: tuple[str, ...] = field(default=(), compare=False)
    """From `protect`: the refs that the pattern matches today."""


@dataclass(frozen=True, kw_only=True)
class GcReport:
    """What `gc` has done, or would do."""

    url: str
    dry_run: bool
    grace_hours: float
    live: Amount
    swept: Amount
    marked: Amount
    """The garbage that this run has marked, for a later one to delete."""
    waiting: Amount
    """The garbage that an earlier run has marked, and that is still inside the grace window."""
    next_sweep: datetime | None
    """From when a run can sweep some of what is marked or waiting."""
    trimmed_log_entries: int
    pruned_lfs: Amount
    undeleted: str | None
    """Why some swept objects could not be deleted. The next run marks them again."""
    replica_of: str | None = None
    """The source, if the remote is a replica. Then nothing was done, since `replicate` drops a replica's garbage."""


@dataclass(frozen=True, kw_only=True)
class CompactReport:
    """What `compact` has done, or would do."""

    url: str
    dry_run: bool
    refs: tuple[str, ...]
    """The refs that get a new chain. Empty when nothing was due."""
    replaced: Amount
    """The segments that were rewritten."""
    written: Amount | None
    """The segments that took their place. None in a dry run."""


@dataclass(frozen=True, kw_only=True)
class RefStatus:
    """One ref in a `Status`."""

    name: str
    id: str
    segments: int
    bytes: int
    """The size of its whole chain, including what it shares with other refs."""
    protected: bool
    due: bool


@dataclass(frozen=True, kw_only=True)
class ReplicaStatus:
    """How far a replica lags behind its source."""

    source: str
    updated: datetime
    """When the replica last copied a change."""
    behind: int | None
    """How many of the source's changes it lacks. None if the source was not read."""


@dataclass(frozen=True, kw_only=True)
class Status:
    """An overview of a remote."""

    settings: RemoteSettings
    refs: tuple[RefStatus, ...]
    segments: Amount
    """The segments of all chains, each counted once."""
    lfs: Amount
    stored: Amount | None
    """All stored objects. This and `garbage` are None if the store cannot list them."""
    garbage: GcReport | None
    """What `gc` would do now."""
    next_steps: tuple[str, ...]
    """The subcommands worth running: `compact`, `gc`, `doctor`."""
    replica: ReplicaStatus | None = None


@dataclass(frozen=True, kw_only=True)
class RefChange:
    """A ref's id before and after a change. None means that the ref did not exist."""

    ref: str
    old: str | None
    new: str | None


@dataclass(frozen=True, kw_only=True)
class RestorePlan:
    """What `restore` is about to do."""

    change: RefChange
    undoes: tuple[int, ...]
    """The sequences of the log entries whose changes to the ref are undone, newest first."""
    undo_with: int
    """The value of `to` that undoes this restore."""
    warnings: tuple[str, ...]
    """That the ref is deleted, or that an earlier forced push still stands."""


@dataclass(frozen=True, kw_only=True)
class PurgeReport:
    """What `purge` has done, or would do."""

    url: str
    dry_run: bool
    found: tuple[str, ...]
    """The full ids of the given objects that the remote stored."""
    absent: tuple[str, ...]
    """The given ids that it did not store."""
    purges: bool
    """False if nothing is changed: no id was found, and a purge would cost the remote its undo."""
    ends_undo: bool
    """Whether changes to refs could be restored before the purge, and cannot after it."""
    kept_files: tuple[str, ...]
    """The id and the path of each file that a purged commit changed, and that stays because a ref reaches it."""
    left_to_do: tuple[str, ...]
    """One sentence for each kind of copy that a purge cannot reach."""
    renewed_zips: tuple[str, ...] = ()
    """The branches whose `repo.zip` was written again or deleted."""
    checked: int = 0
    """How many objects were read afterwards, to prove the ids gone."""


@dataclass(frozen=True, kw_only=True)
class LogEntry:
    """One change to a remote's refs or settings."""

    sequence: int
    time: datetime
    who: str
    action: str
    changes: tuple[RefChange, ...]
    push_options: tuple[str, ...]
    head: str | None
    """This, `protected`, `quota` and `retention` are as the entry left them."""
    protected: tuple[str, ...]
    quota: int | None
    retention: int | None = None
    forced: tuple[str, ...] = field(default=(), compare=False)
    """The refs that a push moved, and not forward."""
    restorable: tuple[str, ...] = field(default=(), compare=False)
    """The refs whose old value is still stored, so that `restore` can bring it back."""
    member: str | None = None
    """Whom a `key-add` or `key-remove` entry added or removed."""


@dataclass(frozen=True, kw_only=True)
class Member:
    """Someone whose key opens an encrypted remote."""

    name: str
    public_key: str | None
    """None for the member `shared`, which stands for the team's key file."""
    is_you: bool


@dataclass(frozen=True, kw_only=True)
class KeyReport:
    """The members of an encrypted remote, and the state of its data keys."""

    url: str
    changed: bool
    members: tuple[Member, ...]
    fingerprint: str
    """That of the newest data key. Members compare it to be sure that they see the same keyring."""
    old_keys: int
    """The number of earlier data keys. Each removal leaves one."""
    under_old_keys: Amount | None
    """From `key_list`: the stored objects that are not under the newest key. None if the store cannot be listed."""
    team_key_opens_all: bool
    """Whether someone was removed while `shared` is still a member, and so can get in with the team's key."""


@dataclass(frozen=True, kw_only=True)
class Damage:
    """One thing that `doctor` has found wrong."""

    subject: str
    """What is damaged: `state.yaml`, a content id, a git object id, or the name of a file."""
    problem: str


@dataclass(frozen=True, kw_only=True)
class DoctorReport:
    """What `doctor` has found, after any repairs."""

    url: str
    full: bool
    healthy: bool
    damage: tuple[Damage, ...]
    hurt_refs: tuple[str, ...]
    hurt_lfs: tuple[str, ...]
    checked: int
    """How many stored objects were checked."""
    leftovers: Amount
    """Objects that nothing refers to. They are harmless, and `gc` clears them."""
    repairs: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    missing_lfs: tuple[str, ...] = ()
    """Files that history points to and the remote lacks. Only a full check looks."""
    unfit: str | None = None
    """Why the store cannot keep simultaneous pushes apart. No repair mends that."""
    replica_of: str | None = None
    """The source, if the remote is a replica. `replicate(verify=True)` mends a replica, and no repair does."""


@dataclass(frozen=True, kw_only=True)
class TreeEntry:
    """A file, a directory or a submodule in a listing."""

    path: str
    """The path from the root. Bytes that are not UTF-8 are kept as with `os.fsdecode`."""
    mode: int
    type: str
    """As git has it: `blob`, `tree`, or `commit` for a submodule."""
    id: str
    size: int | None = None
    """The size of a file, if sizes were asked for. For an LFS file, it is the size of the content."""


@dataclass(frozen=True, kw_only=True)
class Export:
    """The file that `archive` or `bundle` has written."""

    output: str
    bytes: int


@dataclass(frozen=True, kw_only=True)
class Account:
    """A login, after `login` or `logout`."""

    service: str
    name: str
    file: str
    """Where its token is kept."""
    changed: bool
    """Whether anything was changed. It is False after a logout that found no login."""


@dataclass(frozen=True, kw_only=True)
class ReplicaReport:
    """What one run of `replicate` has done."""

    source: str
    url: str
    changed: bool
    sequence: int
    """The sequence of the newest log entry that the replica has."""
    copied: Amount
    dropped: Amount


@dataclass(frozen=True, kw_only=True)
class CopyReport:
    """What `copy` has copied and verified."""

    url: str
    engine: str
    encrypted: bool
    refs: int
    lfs: Amount
    missing_lfs: tuple[str, ...]
    """Files that history points to, and that the source lacks too."""
    forced: tuple[str, ...] = ()
    """The refs that were moved by other than a fast-forward, to follow the source."""
    dropped: tuple[str, ...] = ()
    """The refs that were deleted, as the source has none of their names."""


@dataclass(frozen=True, kw_only=True)
class FoundRemote:
    """A remote that `remotes` has found."""

    url: str
    """Its address, with the options of the place that was searched."""
    path: str
    """Its path from that place."""
    engine: str


@dataclass(frozen=True, kw_only=True)
class Token:
    """One of the gateway's tokens, as the users file records it. The token itself is never kept."""

    id: str
    """Tells it from the user's other tokens. It is no secret."""
    name: str
    write: bool
    remotes: tuple[str, ...]
    """Globs of the remotes that it reaches. Empty means all."""
    refs: tuple[str, ...]
    """Globs of the refs that it may change. Empty means all."""
    expires: datetime | None
    expired: bool


def amount(sizes: Iterable[int]) -> Amount:
    listed = list(sizes)
    return Amount(objects=len(listed), bytes=sum(listed))


def amount_of(ids: Collection[str], sizes: Mapping[str, int]) -> Amount:
    """The amount of those of the objects that `sizes` lists."""
    return amount(sizes[id] for id in ids if id in sizes)


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)
