"""Races with a name. The ledger judges every swap and every deletion in them, as in the simulation."""

import random
from collections import Counter
from contextlib import suppress

import pytest

from packchain.chains.state.session import World
from packchain.errors import RefNotFound, StoreUnavailable
from tests.concurrency.client import Client
from tests.concurrency.connection import Interference, Killed
from tests.concurrency.wholeness import git_objects_of, take_apart


class Pause(Interference):
    """Lets others run, once, just before the first step of an operation, and keeps every step."""

    def __init__(self, operation, meanwhile, kinds=None):
        self._operation, self._meanwhile, self._kinds = operation, meanwhile, kinds
        self.steps = []

    def perform(self, step, act):
        if self._meanwhile and step.operation == self._operation and step.kind in (self._kinds or [step.kind]):
            meanwhile, self._meanwhile = self._meanwhile, None
            meanwhile()
        self.steps.append(step)
        return act()

    @property
    def happened(self):
        return self._meanwhile is None

    def count(self, operation):
        return sum(step.operation == operation for step in self.steps)


class KillAfter(Interference):
    def __init__(self, steps):
        self._left = steps

    def perform(self, step, act):
        try:
            return act()
        finally:
            self._left -= 1
            if not self._left:
                raise Killed


class LoseReply(Interference):
    def __init__(self, meanwhile):
        self._meanwhile = meanwhile

    def perform(self, step, act):
        result = act()
        if step.operation == "swap" and self._meanwhile:
            meanwhile, self._meanwhile = self._meanwhile, None
            meanwhile()
            raise StoreUnavailable("no reply")
        return result


def client(ledger, interference=None, **options):
    return Client(ledger, World(lambda: 1_800_000_000, lambda _: None), interference, **options)


@pytest.fixture
def others(ledger):
    founder = client(ledger)
    founder.push(main="main1")
    return founder


def assert_whole(ledger, **tips):
    assert ledger.tips() == tips
    stranger = client(ledger)
    stranger.doctor()
    for name in tips:
        stranger.fetch(name)


def test_a_condemned_pack_pushed_again_during_the_sweep(ledger, others):
    others.push(side="spur1")
    others.push(side=None)
    pause = Pause("delete", lambda: others.push(side="spur1"))
    assert client(ledger, pause).gc().swept.objects and pause.happened
    assert_whole(ledger, main="main1", side="spur1")


def test_a_condemned_pack_pushed_again_just_before_the_sweep_commits(ledger, others):
    others.push(side="spur1")
    others.push(side=None)
    pause = Pause("swap", lambda: others.push(side="spur1"))
    client(ledger, pause).gc()
    assert pause.count("swap") == 2
    assert_whole(ledger, main="main1", side="spur1")


def test_a_pack_that_is_uploaded_and_not_yet_committed_is_swept(ledger, others):
    pause = Pause("swap", others.gc)
    assert not client(ledger, pause).push(main="main2")
    packs = [step.id for step in pause.steps if step.operation == "write" and step.kind in ("pack", "table")]
    assert len(set(packs)) == 2 and packs[0] not in ledger.store.objects
    assert_whole(ledger, main="main2")


def test_a_branch_deleted_and_swept_while_a_push_builds_on_it(ledger, others):
    others.push(side="left1")

    def delete_and_sweep():
        others.push(side=None)
        assert others.gc().swept.objects

    assert not client(ledger, Pause("write", delete_and_sweep)).push(topic="left2")
    assert_whole(ledger, main="main1", topic="left2")


def test_a_push_that_outlasts_every_dead_list_starts_again(ledger, others):
    others.push(side="left1")

    def sweep_often():
        for tip in ("orphan0", "spur0", "orphan1", "spur1"):
            others.push(side=tip, force=True)
            others.gc()

    assert not client(ledger, Pause("write", sweep_often)).push(topic="left2")
    assert_whole(ledger, main="main1", side="spur1", topic="left2")


@pytest.mark.parametrize("paused_at", ["list", "read", "swap", "delete"])
def test_a_sweeper_paused_across_anothers_whole_run(ledger, others, paused_at):
    others.push(side="spur1")
    others.push(side=None)

    def sweep_and_push_again():
        others.gc()
        others.push(side="spur1")
        others.gc()

    pause = Pause(paused_at, sweep_and_push_again)
    client(ledger, pause).gc()
    assert pause.happened
    assert_whole(ledger, main="main1", side="spur1")


def test_a_stalled_first_push_cannot_recreate_a_remote_that_has_moved_on(ledger):
    def found_and_sweep():
        founder = client(ledger)
        founder.push(main="main2")
        founder.compact(force=True)
        founder.gc()

    assert not client(ledger, Pause("swap", found_and_sweep)).push(side="left1")
    assert_whole(ledger, main="main2", side="left1")


@pytest.mark.parametrize("kinds", [["manifest"], ["pack", "table"]])
@pytest.mark.parametrize("way", ["clone", "shallow clone", "read"])
def test_a_clone_that_began_before_compaction_and_gc(ledger, others, way, kinds):
    for tip in ("main2", "main3"):
        others.push(main=tip)
    pause = Pause("read", lambda: (others.compact(force=True), others.gc()), kinds)
    reader = client(ledger, pause)
    got = reader.read("main") if way == "read" else reader.fetch("main", depth=int(way != "clone"))
    assert got.name == "main3" and pause.count("state") == 2


@pytest.mark.parametrize("force", [False, True])
def test_a_push_that_lands_during_compaction(ledger, others, force):
    for tip in ("main2", "main3", "main4"):
        others.push(main=tip)
    pause = Pause("swap", lambda: others.push(main="main5", side="spur2"))
    assert client(ledger, pause).compact(force=force).refs and pause.count("swap") == 2
    assert others.gc().swept.objects
    assert_whole(ledger, main="main5", side="spur2")


def test_a_push_that_builds_on_what_a_forced_compaction_drops(ledger, others):
    others.push(main="main4")
    others.push(main="main2", force=True)
    client(ledger, Pause("swap", lambda: others.push(side="spur4"))).compact(force=True)
    others.gc()
    assert_whole(ledger, main="main2", side="spur4")


def test_a_compaction_and_gc_that_land_during_a_push(ledger, others):
    others.push(main="main2")
    pause = Pause("write", lambda: (others.compact(force=True), others.gc()))
    assert not client(ledger, pause).push(main="main3")
    assert_whole(ledger, main="main3")


def test_an_lfs_file_pruned_between_its_upload_and_its_push(ledger, others):
    def prune():
        assert others.gc(lfs=True).pruned_lfs.objects == 1

    assert not client(ledger, Pause("write", prune, ["manifest"])).push(side="lfs1")
    assert others.read("side").name == "lfs1"


def test_a_prune_spares_the_index_that_a_killed_one_wrote_before_it(ledger, others):
    others.push(side="lfs1", topic="lfs0")
    others.push(side=None)

    def kill():
        raise Killed

    with pytest.raises(Killed):
        client(ledger, Pause("swap", kill)).gc(lfs=True)
    assert others.gc(lfs=True).pruned_lfs.objects == 1
    assert others.read("topic").name == "lfs0"


def test_a_conflict_uploads_no_pack_twice(ledger, others):
    pause = Pause("swap", lambda: others.push(side="left1"))
    assert not client(ledger, pause).push(main="main9")
    uploads = Counter(step.id for step in pause.steps if step.operation == "write")
    assert pause.count("swap") == 2 and set(uploads.values()) == {1}
    assert_whole(ledger, main="main9", side="left1")


@pytest.mark.parametrize("force", [False, True])
def test_a_push_never_overwrites_one_that_it_has_not_seen(ledger, others, force):
    late = client(ledger, Pause("swap", lambda: others.push(main="spur1")))
    assert set(late.push(main="main2", force=force)) == {"refs/heads/main"}
    assert_whole(ledger, main="spur1")


def test_a_swap_whose_reply_is_lost_counts_though_others_have_built_on_it(ledger, others):
    assert not client(ledger, LoseReply(lambda: others.push(main="main3"))).push(main="main2")
    assert_whole(ledger, main="main3")


def test_a_lost_reply_that_nothing_can_settle_is_reported_as_doubt(ledger, others, monkeypatch):
    monkeypatch.setattr("packchain.chains.state.transaction.RECENT_SWAPS", 1)
    late = client(ledger, LoseReply(lambda: (others.push(main="main3"), others.gc())))
    with pytest.raises(StoreUnavailable, match="may or may not have landed"):
        late.push(main="main2")
    assert_whole(ledger, main="main3")


@pytest.mark.parametrize("operation", ["state", "read"])
def test_an_outage_after_a_lost_reply_is_reported_as_doubt(ledger, others, monkeypatch, operation):
    monkeypatch.setattr("packchain.chains.state.transaction.RECENT_SWAPS", 1)

    class ThenOutage(LoseReply):
        def perform(self, step, act):
            if not self._meanwhile and step.operation == operation:
                raise StoreUnavailable("down")
            return super().perform(step, act)

    with pytest.raises(StoreUnavailable, match=r"may or may not have landed.*down"):
        client(ledger, ThenOutage(lambda: others.push(main="main3"))).push(main="main2")


@pytest.mark.parametrize(
    "job",
    [
        pytest.param(lambda client: client.push(main="main6", topic="lfs2"), id="push"),
        pytest.param(lambda client: client.compact(force=True), id="compact"),
        pytest.param(lambda client: client.gc(), id="gc"),
    ],
)
def test_a_job_killed_after_any_store_operation_leaves_a_whole_state(ledger, others, job):
    others.push(main="main2", side="left1")
    others.push(side=None)
    finished = ledger.fork()
    counter = Pause("none", None)
    job(client(finished, counter))
    assert len(counter.steps) > 8
    for steps in range(1, len(counter.steps) + 1):
        crashed = ledger.fork()
        with pytest.raises(Killed):
            job(client(crashed, KillAfter(steps)))
        assert crashed.refs in (ledger.refs, finished.refs)
        job(client(crashed))
        assert crashed.refs == finished.refs
        client(crashed).gc()
        assert client(crashed).doctor().healthy


def test_the_store_stays_bounded_over_many_rounds_of_push_compact_and_gc(ledger):
    week = 7 * 24 * 3600
    clock = [1_800_000_000]
    team = Client(ledger, World(lambda: clock[0], random_bytes=random.Random(0).randbytes))
    team.push(main="main3")
    sizes = []
    for number in range(24):
        team.push(side=f"spur{number % 4}", force=True)
        team.push(side=f"orphan{number % 4}", force=True)
        team.compact()
        team.gc(24)
        clock[0] += week
        content = (data for data in ledger.store.objects.values() if take_apart(data).kind != "history")
        sizes.append(sum(map(len, content)) + len(ledger.store.state.data))
    assert max(sizes[16:]) <= 1.05 * max(sizes[4:12])
    assert_whole(ledger, main="main3", side="orphan3")


@pytest.mark.parametrize("force", [False, True])
def test_a_push_that_a_compaction_overtakes_is_restacked_without_a_second_upload(ledger, others, force):
    for tip in ("main2", "main3", "main4"):
        others.push(main=tip)
    pause = Pause("swap", lambda: others.compact(force=force))
    assert not client(ledger, pause).push(side="spur4")
    assert sum(step.operation == "write" and step.kind in ("pack", "table") for step in pause.steps) == 1
    assert ledger.replaced and len(ledger.segments) <= 3
    assert_whole(ledger, main="main4", side="spur4")


def a_week_on(ledger, weeks, interference=None):
    return Client(ledger, World(lambda: 1_800_000_000 + weeks * 7 * 24 * 3600, lambda _: None), interference)


@pytest.mark.parametrize("tip", ["left1", "lfs1"])
def test_a_restore_from_the_garbage_survives_a_paused_sweep_of_that_garbage(ledger, others, tip):
    others.push(side=tip)
    others.push(side=None)
    assert a_week_on(ledger, 1).gc(24, lfs=True).marked.objects

    def mark_again_and_restore():
        a_week_on(ledger, 2).gc(24)
        others.restore("side")

    pause = Pause("delete", mark_again_and_restore)
    assert a_week_on(ledger, 2, pause).gc(24).swept.objects and pause.happened
    assert_whole(ledger, main="main1", side=tip)
    assert others.read("side").name == tip


@pytest.mark.parametrize("paused_at", ["list", "write", "swap"])
def test_a_restore_that_a_sweep_overtakes_is_whole_or_says_that_it_is_too_late(ledger, others, paused_at):
    others.push(side="left1")
    others.push(side=None)
    a_week_on(ledger, 1).gc(24)
    restorer = client(ledger, Pause(paused_at, others.gc))
    with suppress(RefNotFound):
        restorer.restore("side")
    assert_whole(ledger, main="main1", **({"side": "left1"} if paused_at == "write" else {}))


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("paused", ["push", "compaction"])
def test_no_race_between_a_push_and_a_compaction_stores_history_twice(ledger, others, force, paused):
    others.push(main="main4")
    others.push(main="main5")
    others.push(main="main6")
    others.push(main="main2", force=True)
    jobs = [lambda who: who.push(side="spur4"), lambda who: who.compact(force=force)]
    slow, quick = jobs if paused == "push" else jobs[::-1]
    slow(client(ledger, Pause("swap", lambda: quick(others))))
    root = ledger.project["main0"].id
    assert sum(root in git_objects_of(ledger.store.objects, id) for id in ledger.segments) == 1
    assert_whole(ledger, main="main2", side="spur4")
