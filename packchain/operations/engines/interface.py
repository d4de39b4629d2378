"""What the helper, the LFS agent, the library, the gateway and `copy` ask of a remote, whichever engine stores it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from packchain.errors import no_remote

if TYPE_CHECKING:
    from packchain.chains.state.session import Session, Snapshot
    from packchain.formats.state import Policy, State
    from packchain.git.repository import Repository
    from packchain.operations.doctor.search import StoredIds
    from packchain.operations.fetch.request import FetchRequest, FetchResult
    from packchain.operations.lfs.upload import Uploaded
    from packchain.operations.push.request import PushOptions, PushResult, Update
    from packchain.reports import CompactReport, DoctorReport, GcReport, RefChange, RemoteSettings, Status


class Engine(ABC):
    """A remote, opened by `open_engine`. It need not exist yet.

    A method that takes `listed` starts from a snapshot that the caller has read, which spares a request.
    Any number of threads may read at once, but only one may write.
    """

    name: ClassVar[str]
    lists_peeled_tags: ClassVar[bool]
    """Whether a snapshot tells what each annotated tag points to."""
    has_atomic_pushes: ClassVar[bool]
    has_shallow_fetches: ClassVar[bool]

    def __init__(self, session: Session) -> None:
        self.session = session

    def close(self) -> None:
        self.session.store.close()

    @abstractmethod
    def packchain_session(self, unsupported_reason: str) -> Session:
        """The session, for a feature that only packchain has, such as the log.

        Any other engine raises `UnsupportedFormat`. The reason continues "the remote uses the bundle engine, which".
        """

    # Refs and git objects

    @abstractmethod
    def find_refs(self) -> Snapshot | None:
        """The refs and settings as they are now, or None if the remote does not exist."""

    def read_refs(self) -> Snapshot:
        """Like `find_refs`, but a missing remote is an error, so that it never reads as an empty one."""
        snapshot = self.find_refs()
        if snapshot is None:
            raise no_remote(self.session.store.name)
        return snapshot

    @abstractmethod
    def read_refs_for_push(self) -> Snapshot:
        """Like `find_refs`, but a missing remote gives an empty snapshot, from which a push creates it."""

    def expect_fetch_of_last_push(self, listed: Snapshot) -> None:  # noqa: B027
        """Start to download the last push, if the engine can. It only saves time."""

    def expect_clone(self, listed: Snapshot) -> None:  # noqa: B027
        """Start to read what a clone needs first, if the engine can. It only saves time."""

    @abstractmethod
    def fetch(self, repository: Repository, listed: Snapshot, request: FetchRequest) -> FetchResult:
        """Bring all that the wants reach into the repository, or else nothing. No ref of it is changed."""

    @abstractmethod
    def fetch_all(self, repository: Repository, listed: Snapshot) -> State:
        """Fill an empty scratch repository with the objects of every ref, and return the state that they are of."""

    @abstractmethod
    def read_file(self, listed: Snapshot, ref: str, path: str, limit: int) -> bytes | None:
        """A file at the tip of a ref. None if there is no such file, or if it has more than `limit` bytes."""

    @abstractmethod
    def update_refs(
        self,
        repository: Repository,
        listed: Snapshot,
        newest: Snapshot,
        updates: Sequence[Update],
        options: PushOptions,
    ) -> PushResult:
        """Store the objects of the updates that are allowed, and move their refs.

        This is only the engine's part of a push; callers use `engines.push.push`. `listed` is what the pusher was
        shown, which is all that a forced update may overwrite.
        """

    def common_commits(self, repository: Repository, state: State) -> set[str]:
        """Commits of the repository that are in the history of those remote tips that it lacks, if that is cheap."""
        return set()

    # LFS files

    @abstractmethod
    def lfs_sizes(self, listed: Snapshot, oids: Collection[str]) -> dict[str, int]:
        """The size of each of these LFS files that the remote has."""

    @abstractmethod
    def all_lfs_sizes(self, listed: Snapshot) -> dict[str, int]: ...

    @abstractmethod
    def has_lfs_files(self, listed: Snapshot) -> bool:
        """Whether the remote is one that LFS files have been uploaded to."""

    @abstractmethod
    def read_lfs(self, listed: Snapshot, oid: str) -> tuple[int, Iterator[bytes]]:
        """An LFS file's size, and its content in pieces. The checksum is known to hold only after the last piece."""

    @abstractmethod
    def read_lfs_range(self, listed: Snapshot, oid: str, start: int, stop: int) -> Iterator[bytes]:
        """The bytes of an LFS file from `start` up to `stop`, in pieces."""

    @abstractmethod
    def save_lfs(self, listed: Snapshot, oid: str, path: str) -> None:
        """Download an LFS file to a local path, and check it. After a failure there is no file at that path."""

    def prefetch_lfs(self, listed: Snapshot, oids: Collection[str]) -> None:  # noqa: B027
        """A hint that these LFS files will soon be read."""

    @abstractmethod
    def store_lfs(self, listed: Snapshot, paths: Mapping[str, str]) -> Uploaded:
        """Upload local files, given by LFS id, unless the remote has them. A missing remote is created."""

    # Settings

    @abstractmethod
    def create(self, encrypt: bool) -> RemoteSettings:
        """Create the remote. As with `git init`, one that exists is left as it is."""

    @abstractmethod
    def protect(self, pattern: str) -> RemoteSettings: ...

    @abstractmethod
    def unprotect(self, pattern: str) -> RemoteSettings: ...

    @abstractmethod
    def set_head(self, branch: str) -> RemoteSettings:
        """Point HEAD at a branch that exists, given as a user would type it."""

    @abstractmethod
    def set_unborn_head(self, ref: str) -> None:
        """Point HEAD at a branch that is about to be pushed, given by its full name."""

    @abstractmethod
    def delete_branch(self, branch: str) -> RefChange: ...

    @abstractmethod
    def adopt_policy(self, policy: Policy) -> None:
        """Add another remote's protected refs, quota and retention to this one's own."""

    # Checks and upkeep

    @abstractmethod
    def check_store(self) -> None:
        """Raise `UnfitStore` if the store would let simultaneous pushes overwrite each other. This writes to it."""

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def check(self, *, full: bool) -> DoctorReport:
        """Look for damage. A full check reads everything, and has git verify the history."""

    @abstractmethod
    def doctor(self, *, full: bool, repair: bool, clone: Repository | None, forget_lfs: bool) -> DoctorReport:
        """Check the remote and its store, and mend what can be mended if `repair` is set."""

    @abstractmethod
    def compact(self, ref: str | None = None, *, force: bool = False, dry_run: bool = False) -> CompactReport: ...

    @abstractmethod
    def gc(self, grace_hours: float, *, lfs: bool = False, dry_run: bool = False, purge: bool = False) -> GcReport:
        """Free the space of what nothing refers to. `purge` overrides the remote's retention."""

    # For a purge

    @abstractmethod
    def can_undo(self, listed: Snapshot) -> bool:
        """Whether the remote may still store a former value of some ref."""

    @abstractmethod
    def find_stored(self, prefixes: Sequence[str]) -> StoredIds:
        """Read all that the store holds, live or not, and return the ids that start with one of the prefixes."""

    @abstractmethod
    def drop_unreachable(self, named_lfs: set[str]) -> None:
        """Delete at once every git object and LFS file that no ref reaches.

        A remote without commits may hold another remote's LFS files, so it loses only those in `named_lfs`.
        """
