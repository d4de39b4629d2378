"""A remote of either engine, as the source or the target of a copy."""

from collections.abc import Mapping, Sequence

from packchain.chains.read.catalog import Catalog
from packchain.chains.read.lfs_file import download
from packchain.chains.read.unpack import unpack
from packchain.chains.state.lfs_index import all_entries
from packchain.chains.state.session import Session, Snapshot
from packchain.chains.state.transaction import change_state
from packchain.errors import BundleEngine, Refused, warn
from packchain.formats.names import BRANCHES, is_ref_name, matches_any
from packchain.formats.state import Policy, State
from packchain.git.repository import Repository
from packchain.operations.bundles import doctor
from packchain.operations.bundles.fetch import fetch_all
from packchain.operations.bundles.layout import PROTECTED, Bundles
from packchain.operations.bundles.lfs import BundleLfs
from packchain.operations.bundles.push import push_bundles
from packchain.operations.doctor.check import check
from packchain.operations.lfs.upload import upload_files
from packchain.operations.push.push import PushOptions, PushResult, Refspec, push
from packchain.operations.remote.init import create
from packchain.reports import DoctorReport
from packchain.stores.location import BUNDLE_ENGINE, ENGINE
from packchain.tasks import map_ahead
from packchain.text import printable


class ChainEnd:
    engine = ENGINE

    def __init__(self, session: Session) -> None:
        self.session = session

    def state(self, *, must_exist: bool = True) -> State:
        found = self.session.read_state() if must_exist else self.session.find_state()
        return found.state if found else State("", {})

    def fill(self, repository: Repository) -> State:
        """Give it all the objects of the state that is returned."""

        def read(snapshot: Snapshot) -> State:
            unpack(self.session, repository, Catalog(self.session.records, snapshot.state.chains()).read_all())
            return snapshot.state

        return self.session.reading(read)

    def lfs_sizes(self) -> dict[str, int]:
        records = self.session.records
        return self.session.reading(
            lambda now: {oid: item.size for oid, item in all_entries(records, now.state.lfs) if item.file}
        )

    def save_lfs(self, paths: Mapping[str, str]) -> None:
        def save(snapshot: Snapshot) -> None:
            for oid, path in paths.items():
                with open(path, "wb") as file:
                    file.writelines(download(self.session.records, snapshot.state, oid)[1])

        self.session.reading(save)

    def create(self, encrypt: bool) -> None:
        create(self.session, encrypt)
        self.session.store.require(encrypt)

    def store_lfs(self, paths: Mapping[str, str]) -> None:
        for failure in upload_files(self.session, paths).failures.values():
            raise failure

    def push(self, repository: Repository, refspecs: Sequence[Refspec], dry_run: bool = False) -> PushResult:
        return push(self.session, repository, self.session.read_state(), refspecs, PushOptions(True, dry_run))

    def set_head(self, head: str) -> None:
        change_state(self.session, "set-head", lambda state: state._replace(policy=state.policy._replace(head=head)))

    def adopt(self, policy: Policy) -> None:
        def change(state: State) -> State:
            protected = tuple(sorted({*policy.protected, *state.policy.protected}))
            own = state.policy  # What was set on the copy since an earlier run stays.
            quota, retention = own.quota or policy.quota, own.retention or policy.retention
            return state._replace(policy=own._replace(protected=protected, quota=quota, retention=retention))

        change_state(self.session, "protect", change)

    def examine(self) -> DoctorReport:
        return check(self.session, full=True)


class BundleEnd:
    engine = BUNDLE_ENGINE

    def __init__(self, session: Session) -> None:
        self.session = session
        self._bundles = Bundles(session)
        self._lfs = BundleLfs(self._bundles)

    def state(self, *, must_exist: bool = True) -> State:
        return (self._bundles.existing() if must_exist else self._bundles.look()).state

    def fill(self, repository: Repository) -> State:
        listing = self._bundles.existing()
        if any(len(folder.bundles) > 1 for folder in listing.folders.values()):
            raise Refused("a ref of the source has two bundles; let pushes end, or run `gitwal doctor --repair` there")
        fetch_all(self._bundles, repository, listing)
        return listing.state

    def lfs_sizes(self) -> dict[str, int]:
        return self._lfs.sizes()

    def save_lfs(self, paths: Mapping[str, str]) -> None:
        for oid, path in paths.items():
            self._lfs.save(oid, path)

    def create(self, encrypt: bool) -> None:
        self._bundles.create(wants_encryption=encrypt)

    def store_lfs(self, paths: Mapping[str, str]) -> None:
        for _ in map_ahead(lambda oid: self._lfs.upload(oid, paths[oid]), paths, 4):
            pass

    def push(self, repository: Repository, refspecs: Sequence[Refspec], dry_run: bool = False) -> PushResult:
        return push_bundles(self._bundles, repository, self._bundles.look(), refspecs, PushOptions(dry_run=dry_run))

    def set_head(self, head: str) -> None:
        self._bundles.set_head(head)

    def adopt(self, policy: Policy) -> None:
        if policy.quota or policy.retention:
            warn("the bundle engine has no quota and no retention, so those are not copied")
        literal = {name if name.startswith("refs/") else BRANCHES + name for name in policy.protected}
        for pattern in (name for name in literal if not is_ref_name(name)):
            warn(f"the bundle engine keeps no patterns, so {printable(pattern)} protects only the refs of today")
        refs = self.state().refs
        awaited = {
            name
            for name in literal
            if is_ref_name(name) and not any(matches_any(ref, [name.removeprefix(BRANCHES)]) for ref in refs)
        }
        for name in awaited.union(name for name in refs if matches_any(name, policy.protected)):
            self._bundles.files.write(f"{name}/{PROTECTED}", b"")

    def examine(self) -> DoctorReport:
        return doctor.check(self._bundles, full=True)


End = ChainEnd | BundleEnd


def end_of(session: Session) -> End:
    try:
        session.find_state()
    except BundleEngine:
        return BundleEnd(session)
    return ChainEnd(session)
