"""Pushes that wait for one remote share a swap, and each still has its own verdict, user and log entry."""

import shutil
from functools import partial

import pytest

import packchain
from packchain.chains.state.shared_swap import SwapQueue
from packchain.errors import AccessDenied, StoreUnavailable
from packchain.git.repository import Repository
from packchain.operations.push.ref_rules import ATOMIC_FAILED, PROTECTED, STALE
from packchain.operations.push.request import PushOptions, Refspec
from packchain.stores.backends.directory.store import DirectoryStore
from packchain.tasks import Task
from tests.support.gateway import Gateway, install_hook
from tests.support.git import gitwal, gitwal_json, noise, remote_refs
from tests.support.keys import data_keys, opened_by
from tests.support.services import eventually
from tests.support.sessions import push
from tests.support.team import Team


class Crowd:
    """Pushes that are held back until all are ready, and so share one swap in the order in which they were added."""

    def __init__(self, team, repo):
        self._team = team
        self._repo = repo
        self._queue = SwapQueue()
        self._queue._is_swapping = True
        self._tasks = []

    def add(self, user, *refspecs, **options):
        session = self._team.session()
        session.settings = session.settings.acting_for(user)
        session.swap_queue = self._queue
        listed = session.read_state()
        task = Task(push, session, Repository.at(str(self._repo.path)), listed, refspecs, PushOptions(**options))
        self._tasks.append(task)
        eventually(lambda: len(self._queue._waiting) == len(self._tasks) or task.wait(0))

    def add_branches(self, count):
        """Returns the refs that these pushes make."""
        refs = {f"refs/heads/user{number}": child(self._repo, f"user{number}") for number in range(count)}
        for ref, id in refs.items():
            self.add(ref.rpartition("/")[2], Refspec(id, ref))
        return refs

    def start(self):
        self._queue._finish([])
        return self._tasks

    def refusals(self):
        return [task.result().refused for task in self.start()]


def child(repo, message):
    return repo.git("commit-tree", "-p", "main", "-m", message, "main^{tree}")


def around_next_swap(monkeypatch, act):
    """Have `act(swap)` take the place of the next swap that this process makes."""
    real = DirectoryStore.swap_state

    def swap_state(store, data, expected):
        monkeypatch.setattr(DirectoryStore, "swap_state", real)
        return act(partial(real, store, data, expected))

    monkeypatch.setattr(DirectoryStore, "swap_state", swap_state)


def repaired_refs(team, release=None):
    """The refs that a repair finds in a copy of the remote that has lost its state."""
    copy = team.root / "copy"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(team.folder, copy)
    (copy / "state.yaml").unlink()
    repair = gitwal("doctor", "--repair", "--yes", f"gitwal::{copy}", env=release or {}, check=False)
    assert "rebuilt state.yaml" in repair.stdout + repair.stderr, repair.stderr
    return remote_refs(f"gitwal::{copy}")


def test_each_push_has_its_own_verdict_user_and_entry(team):
    repo = team.founder(pushes=2)
    packchain.protect(team.url, "main")
    main, one, two = repo.id(), child(repo, "one"), child(repo, "two")
    before = team.state()
    crowd = Crowd(team, repo)
    crowd.add("ann", Refspec(one, "refs/heads/a", lease=""), notes=["ci.skip"])
    crowd.add("ben", Refspec(two, "refs/heads/a", lease=""), Refspec(two, "refs/heads/b"))
    crowd.add("cat", Refspec(two, "refs/heads/a/below"), Refspec(two, "refs/heads/c"), atomic=True)
    crowd.add("dan", Refspec("main~", "refs/heads/main", lease=main))
    crowd.add("eve", Refspec(two, "refs/heads/main"))
    ann, ben, cat, dan, eve = crowd.refusals()

    assert (ann, ben, dan, eve) == ({}, {"refs/heads/a": STALE}, {"refs/heads/main": PROTECTED}, {})
    assert "exists" in cat["refs/heads/a/below"] and cat["refs/heads/c"] == ATOMIC_FAILED
    assert team.state().revision == before.revision + 1
    log = [(entry.who, entry.push_options, entry.changes[0].ref) for entry in packchain.log(team.url, limit=3)]
    assert log == [("eve", (), "refs/heads/main"), ("ben", (), "refs/heads/b"), ("ann", ("ci.skip",), "refs/heads/a")]
    assert team.audit() == {"refs/heads/main": two, "refs/heads/a": one, "refs/heads/b": two}


def test_the_quota_counts_the_pushes_that_come_earlier_in_the_swap(team):
    repo = team.founder()
    packchain.quota(team.url, 50_000)
    crowd = Crowd(team, repo)
    for number in range(2):
        repo.git("checkout", "-q", "--detach", "main")
        crowd.add("ann", Refspec(repo.commit({"big": noise(30_000, number)}), f"refs/heads/big{number}"))
    first, second = crowd.refusals()
    assert not first and "over quota" in second["refs/heads/big1"]
    assert 30_000 < team.state().used < 50_000


@pytest.mark.parametrize("lands", [True, False])
def test_a_lost_reply_makes_no_push_twice_and_loses_none(team, monkeypatch, lands):
    def lose_reply(swap):
        if lands:
            swap()
        raise StoreUnavailable("no reply")

    crowd = Crowd(team, team.founder())
    refs = crowd.add_branches(3)
    around_next_swap(monkeypatch, lose_reply)
    assert crowd.refusals() == [{}] * 3
    assert team.state().sequence == len(team.of_kind("log")) == 4
    assert team.audit().items() > refs.items()


def test_a_member_who_is_removed_meanwhile_can_read_none_of_the_pushes(team, tmp_path, monkeypatch):
    keys = {name: packchain.keygen(tmp_path / name, personal=True) for name in ("ann", "ben")}
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "ann"))
    repo = team.founder()
    packchain.key_add(team.url, "ben", keys["ben"])
    old_keys = data_keys(team)
    readable = opened_by(old_keys, team.folder)
    crowd = Crowd(team, repo)
    refs = crowd.add_branches(3)
    packchain.key_remove(team.url, "ben")
    assert crowd.refusals() == [{}] * 3
    assert opened_by(old_keys, team.folder) == readable
    assert team.audit().items() > refs.items()


@pytest.mark.parametrize("may_delete", [True, False])
def test_every_release_reads_watches_and_repairs_a_log_of_shared_swaps(
    team, monkeypatch, old_release, release_1_1, may_delete
):
    def lose_to_a_helper(swap):
        repo.commit_and_push()
        return swap()

    def deny(*_):
        raise AccessDenied("this client may not delete")

    repo = team.founder()
    cursors = {team.root / "cursor-1.1": release_1_1, team.root / "cursor": {}}
    for cursor, release in cursors.items():
        gitwal("watch", "--once", "--cursor", cursor, team.url, env=release)
    crowd = Crowd(team, repo)
    refs = crowd.add_branches(6)
    around_next_swap(monkeypatch, lose_to_a_helper)
    if not may_delete:
        monkeypatch.setattr(DirectoryStore, "delete", deny)
    assert crowd.refusals() == [{}] * 6
    refs["refs/heads/main"] = repo.id()

    users = [f"user{number}" for number in range(6)]
    for release in (old_release, release_1_1, {}):
        log = gitwal("log", team.url, env=release).stdout
        assert sorted(users, key=log.index, reverse=True) == users
        assert gitwal_json("doctor", "--full", team.url, env=release)["healthy"]
        assert repaired_refs(team, release) == refs
    for cursor, release in cursors.items():  # Release 1.0.0 has no `watch`.
        watch = partial(gitwal, "watch", "--once", "--json", "--cursor", cursor, team.url, env=release)
        lines = watch().stdout.splitlines()
        assert len(lines) == 7 and all(user in line for user, line in zip(users, lines[1:], strict=True))
        assert not watch().stdout
    gitwal("gc", "--grace-hours=0", team.url, env=old_release)
    assert team.audit() == refs


def test_a_repair_prefers_two_acknowledged_pushes_to_a_longer_swap_that_never_happened(team, monkeypatch):
    def die(_swap):
        raise SystemExit

    repo = team.founder()
    crowd = Crowd(team, repo)
    crowd.add_branches(5)
    around_next_swap(monkeypatch, die)
    errors = []
    for task in crowd.start():
        with pytest.raises((SystemExit, StoreUnavailable)) as raised:
            task.result()
        errors.append(str(raised.value))
    assert sum("may or may not have landed" in error for error in errors) == 4

    repo.commit_and_push(times=2)
    refs = repaired_refs(team)
    assert {name: id for name, id in refs.items() if "doubtful" not in name} == {"refs/heads/main": repo.id()}


def test_pushes_through_the_gateway_share_swaps_and_connections(s3, tmp_path):
    count = 6
    meter = s3.meter()
    team = Team(tmp_path, f"{s3.url}/remote")
    repo = team.founder()
    tips = {f"user{number}": child(repo, str(number)) for number in range(count)}
    arrived = tmp_path / "arrived"
    arrived.mkdir()
    barrier = f'touch {arrived}/$GITWAL_USER; until [ "$(ls {arrived} | wc -l)" = {count} ]; do sleep 0.05; done'
    install_hook(tmp_path / "hooks", "pre-receive", barrier)
    tokens = {user: packchain.token(tmp_path / "users", user, write=True) for user in tips}
    before = team.state()
    with Gateway(s3.url, tmp_path, "--hooks", tmp_path / "hooks", users=tmp_path / "users") as gateway:
        repo.git("ls-remote", gateway.url())
        urls = {user: gateway.url(login=f"{user}:{token}") for user, token in tokens.items()}
        meter.rtt = 0.2  # So slow that the others arrive while the first one swaps.
        for task in [Task(repo.git, "push", urls[user], f"{id}:refs/heads/{user}") for user, id in tips.items()]:
            task.result()
        meter.rtt = 0
        connections = meter.connections
        meter.take()
        repo.git("push", urls["user0"], f"{repo.commit()}:refs/heads/main")
        assert meter.connections == connections and meter.take().requests <= 7 + 2 * count + 2

    assert team.state().revision - before.revision < count + 1
    log = packchain.log(team.url, limit=count + 1)[1:]
    assert {entry.who: entry.changes[0].new for entry in log} == tips
