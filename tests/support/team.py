"""One remote in a directory, and the clones around it."""

import itertools
import os
import time

import packchain
from packchain.chains.state.session import World
from packchain.operations.compact.compact import compact
from packchain.operations.gc.gc import collect
from packchain.operations.remote.connect import connect
from packchain.settings import Settings
from packchain.stores.location import parse_url
from tests.support.git import Repo


class Team:
    def __init__(self, root, address=None):
        self.root = root
        self.folder = root / "remote"
        self.url = f"gitwal::{address or self.folder}"
        self._numbers = itertools.count()

    def repo(self, *options):
        """A new repository whose origin is the remote."""
        return Repo.init(self.root / f"repo{next(self._numbers)}", *options, origin=self.url)

    def founder(self, pushes=1, files=None):
        """A repository that has pushed `main`."""
        repo = self.repo()
        repo.commit_and_push(files)
        for _ in range(pushes - 1):
            repo.commit_and_push()
        return repo

    def clone(self, *options, **run_options):
        return Repo.clone(self.url, self.root / f"clone{next(self._numbers)}", *options, **run_options)

    def session(self):
        return connect(parse_url(self.url), Settings(os.environ))

    def state(self):
        return self.session().read_state().state

    def objects(self):
        """Each stored object's size."""
        return dict(self.session().store.list_objects())

    def stored_bytes(self):
        return sum(self.objects().values())

    def files(self):
        """Every byte in the remote's directory, to show that nothing changed."""
        return {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}

    def of_kind(self, kind):
        """The files of the stored objects of one kind, oldest first."""
        files = sorted((self.folder / "objects").iterdir(), key=lambda path: path.stat().st_mtime_ns)
        return [path for path in files if path.read_bytes()[8:].startswith(f"gitwal 1 {kind} ".encode())]

    def weekly_job(self, week):
        """`gitwal compact --with-gc`, so many weeks from now. Returns the two reports."""
        session = self.session()
        session.world = World(now=lambda: time.time() + week * 7 * 24 * 3600)
        return compact(session), collect(session, session.settings.grace_hours)

    def maintain(self):
        packchain.compact(self.url, force=True)
        packchain.gc(self.url, grace_hours=0)

    def audit(self):
        """The doctor finds nothing, and a stranger with no cache gets every ref whole. Returns the refs."""
        report = packchain.doctor(self.url, full=True)
        assert report.healthy, report
        mirror = self.clone("--mirror", env={"GITWAL_CACHE_SIZE": "0"})
        mirror.fsck()
        return mirror.refs()
