"""What the public functions return. `gitwal --json` prints these field for field. Sizes are in bytes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime


@dataclass(frozen=True, kw_only=True)
class Amount:
    objects: int
    bytes: int


@dataclass(frozen=True, kw_only=True)
class RemoteSettings:
    url: str
    hash: str | None
    """None until the first push."""
    encrypted: bool
    head: str | None
    protected: tuple[str, ...]
    quota: int | None
    used: int
    """What counts against the quota."""
    retention: int | None = None
    """In seconds."""
    engine: str = "packchain"
    created: bool = field(default=False, compare=False)
    """From `init`: whether the remote is new."""
    matched: tuple[str, ...] = field(default=(), compare=False)
    """From `protect`: the refs that the pattern matches today."""


@dataclass(frozen=True, kw_only=True)
class GcReport:
    url: str
    dry_run: bool
    grace_hours: float
    live: Amount
    swept: Amount
    marked: Amount
    """Condemned by this run."""
    waiting: Amount
    """Condemned by an earlier run, and still inside the grace window."""
    next_sweep: datetime | None
    """From when a run can sweep some of what is marked or waiting."""
    trimmed_log_entries: int
    pruned_lfs: Amount
    undeleted: str | None
    """Why some swept objects could not be deleted. The next run marks them again."""


@dataclass(frozen=True, kw_only=True)
class CompactReport:
    url: str
    dry_run: bool
    refs: tuple[str, ...]
    """Those that get a new chain. Empty when nothing was due."""
    replaced: Amount
    """Here `objects` counts segments."""
    written: Amount | None
    """None in a dry run."""


@dataclass(frozen=True, kw_only=True)
class RefStatus:
    name: str
    id: str
    segments: int
    bytes: int
    """Of its whole chain, what it shares with other refs included."""
    protected: bool
    due: bool


@dataclass(frozen=True, kw_only=True)
class ReplicaStatus:
    source: str
    updated: datetime
    """When it last took up a change."""
    behind: int | None
    """The source's changes that it lacks. None if the source was not read."""


@dataclass(frozen=True, kw_only=True)
class Status:
    settings: RemoteSettings
    refs: tuple[RefStatus, ...]
    segments: Amount
    """Each counted once. Here `objects` counts segments."""
    lfs: Amount
    stored: Amount | None
    """None, like `garbage`, where the store cannot list."""
    garbage: GcReport | None
    """What `gc` would do now."""
    next_steps: tuple[str, ...]
    """The subcommands worth running: `compact`, `gc`, `doctor`."""
    replica: ReplicaStatus | None = None


@dataclass(frozen=True, kw_only=True)
class RefChange:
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


@dataclass(frozen=True, kw_only=True)
class Damage:
    subject: str
    """`state.yaml`, a content id, or a git object id."""
    problem: str


@dataclass(frozen=True, kw_only=True)
class DoctorReport:
    url: str
    full: bool
    healthy: bool
    damage: tuple[Damage, ...]
    hurt_refs: tuple[str, ...]
    hurt_lfs: tuple[str, ...]
    checked: int
    """Stored objects."""
    leftovers: Amount
    """Harmless: `gc` clears them."""
    repairs: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    missing_lfs: tuple[str, ...] = ()
    """Files that history points to and the remote lacks. Only a full check looks."""
    unfit: str | None = None
    """Why the store cannot keep simultaneous pushes apart. No repair mends that."""


@dataclass(frozen=True, kw_only=True)
class TreeEntry:
    path: str
    """From the root. Bytes that are not UTF-8 are kept as with `os.fsdecode`."""
    mode: int
    type: str
    """As git has it: `blob`, `tree`, or `commit` for a submodule."""
    id: str
    size: int | None = None
    """Of a file, if sizes were asked for. For an LFS file, that of its content."""


@dataclass(frozen=True, kw_only=True)
class Export:
    output: str
    bytes: int


@dataclass(frozen=True, kw_only=True)
class Account:
    service: str
    name: str
    file: str
    """Where its token is kept."""
    changed: bool
    """False after a logout that found no login."""


@dataclass(frozen=True, kw_only=True)
class ReplicaReport:
    source: str
    url: str
    changed: bool
    sequence: int
    """Of the newest log entry that the replica has."""
    copied: Amount
    dropped: Amount


@dataclass(frozen=True, kw_only=True)
class CopyReport:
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
    url: str
    """With the options of the place."""
    path: str
    """From the place."""
    engine: str


def amount(sizes: Iterable[int]) -> Amount:
    listed = list(sizes)
    return Amount(objects=len(listed), bytes=sum(listed))


def amount_of(ids: Collection[str], sizes: Mapping[str, int]) -> Amount:
    return amount(sizes[id] for id in ids if id in sizes)


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)
