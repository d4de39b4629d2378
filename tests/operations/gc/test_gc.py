"""`gitwal gc`. Its races are in tests/concurrency."""

import os
import time
from datetime import timedelta

import pytest

import packchain
from packchain.chains.state.session import World
from packchain.chains.state.transaction import change_state
from packchain.operations.gc.gc import collect
from tests.support.git import complaint, gitwal, gitwal_json, noise
from tests.support.team import Team

WEEK = 7 * 24 * 3600
JUNK = 100_000


@pytest.fixture
def littered(team):
    """A remote with a deleted branch."""
    repo = team.founder()
    repo.git("switch", "-qc", "side")
    repo.commit_and_push({"junk": noise(JUNK)})
    repo.push(":side")
    return team


def collect_later(team, seconds):
    session = team.session()
    session.world = World(now=lambda: time.time() + seconds)
    return collect(session, 24)


def test_a_weekly_run_sweeps_what_the_last_one_marked(littered):
    assert packchain.gc(littered.url).marked.objects == 0  # The log still holds the branch.

    first = collect_later(littered, WEEK)
    assert first.marked.bytes > JUNK and first.swept.objects == 0
    too_soon = collect_later(littered, WEEK + 23 * 3600)
    assert (too_soon.waiting, too_soon.swept.objects, too_soon.next_sweep) == (first.marked, 0, first.next_sweep)
    second = collect_later(littered, 2 * WEEK)

    assert second.swept.bytes > JUNK > littered.stored_bytes()
    assert list(littered.audit()) == ["refs/heads/main"]


def test_a_run_with_nothing_to_do_writes_nothing(littered):
    for _ in range(2):
        packchain.gc(littered.url, grace_hours=0)
        settled = littered.files()
        packchain.gc(littered.url, grace_hours=0)
        assert littered.files() == settled
        littered.clone().commit_and_push()


def test_a_dry_run_prints_the_same_plan(littered):
    before = littered.files()
    planned = gitwal("gc", "--grace-hours", "0", "--dry-run", littered.url).stdout.splitlines()
    assert littered.files() == before

    done = gitwal("gc", littered.url, env={"GITWAL_GC_GRACE_HOURS": "0"}).stdout.splitlines()

    assert planned[1] == done[1].replace("Freed", "Would free") and planned[-1] == done[-1]
    assert f"Freed {len(before.keys() - littered.files().keys())} objects (" in done[1]


def test_the_grace_window_can_be_set(littered):
    (littered.folder / "objects" / ("0" * 64)).write_text("left by a crash")
    report = packchain.gc(littered.url, grace_hours=2)
    (entry, *_) = packchain.log(littered.url)

    assert report.marked.objects == 1
    assert timedelta(hours=2) <= report.next_sweep - entry.time < timedelta(hours=3)


@pytest.mark.parametrize("hours", ["-1", "nan", "inf", "soon"])
def test_a_senseless_grace_is_refused(littered, hours):
    failure = gitwal("gc", littered.url, env={"GITWAL_GC_GRACE_HOURS": hours}, check=False)

    assert "is no grace period" in complaint(failure) and failure.returncode == 2


def test_it_clears_old_halves_of_writes_and_nothing_that_is_not_its_own(littered, tmp_path):
    nested = [Team(tmp_path / name, littered.folder / name) for name in ("sub", "objects/inner")]
    tips = [team.founder().id() for team in nested]
    old, young = (littered.folder / "objects" / f".gitwal-tmp-{digit * 16}" for digit in "01")
    for half in (old, young):
        half.write_text("half")
    os.utime(old, (0, 0))

    packchain.gc(littered.url)
    assert (old.exists(), young.exists()) == (False, True)
    packchain.gc(littered.url, grace_hours=0)

    assert not young.exists()
    assert [team.audit()["refs/heads/main"] for team in nested] == tips


@pytest.mark.parametrize("kind", ["manifest", "table", "chunk"])
def test_nothing_is_deleted_while_something_live_is_lost(littered, kind):
    littered.clone().commit_and_push({"big": noise(1 << 19, seed=1)})
    littered.of_kind(kind)[-1].unlink()
    before = littered.files()

    failure = gitwal("gc", "--grace-hours=0", littered.url, check=False)

    assert "is missing" in complaint(failure) and failure.returncode == 6
    assert littered.files() == before


def test_one_remote_that_fails_does_not_stop_the_others(littered):
    failure = gitwal("gc", "--grace-hours=0", littered.root / "typo", littered.url, check=False)

    assert "typo: there is no gitwal remote" in complaint(failure) and failure.returncode == 3
    assert littered.stored_bytes() < JUNK
    failed, done = gitwal_json("gc", littered.root / "typo", littered.url, check=False)
    assert (failed["error"]["type"], done["url"]) == ("RemoteNotFound", str(littered.folder))


@pytest.mark.parametrize("wrong", ["pusher", "collector"])
def test_a_clock_that_is_a_year_ahead_does_not_stop_collection(team, wrong):
    repo = team.founder()
    session = team.session()
    session.world = World(now=lambda: time.time() + 53 * WEEK)
    change_state(session, "set-head", lambda state: state._replace(policy=state.policy._replace(quota=1 << 30)))
    repo.push(f"{repo.commit({'junk': noise(JUNK)})}:refs/heads/side")
    repo.push(":side")
    if wrong == "collector":
        collect(session, 24)

    for week in (1, 2):
        team.weekly_job(week)

    assert team.stored_bytes() < JUNK / 10


def test_a_retention_binds_every_collector_until_an_explicit_purge(littered, old_release):
    assert gitwal("retention", littered.url, "30d").stdout == "Retention: 30 days\n"
    assert "can only read it" in complaint(gitwal("gc", littered.url, env=old_release, check=False))
    gitwal("gc", littered.url, env={"GITWAL_GC_GRACE_HOURS": "0"})
    gitwal("gc", "--grace-hours", "1e-9", littered.url)
    for week in (1, 2, 3, 4):
        littered.weekly_job(week)
    assert littered.stored_bytes() > JUNK and "Retention: 30 days" in gitwal("status", littered.url).stdout
    assert littered.clone(env=old_release).id()

    gitwal("gc", "--grace-hours", "0", littered.url)

    assert littered.stored_bytes() < JUNK
    assert gitwal_json("retention", littered.url, "none")["retention"] is None
    gitwal("gc", littered.url, env=old_release)


def test_what_a_retention_kept_goes_when_it_ends(littered):
    assert packchain.retention(littered.url, timedelta(days=30)).retention == 30 * 24 * 3600

    for week in (5, 6):
        littered.weekly_job(week)

    assert littered.stored_bytes() < JUNK


@pytest.mark.parametrize("duration", ["30", "3m", "-1d", "soon", "1000y"])
def test_a_senseless_retention_is_refused(littered, duration):
    assert gitwal("retention", littered.url, "--", duration, check=False).returncode == 2


@pytest.mark.parametrize("marked", ["before it was set", "by a slow clock", "for an entry from a fast clock"])
def test_a_retention_also_keeps_what_is_marked_too_early(littered, marked):
    if marked == "before it was set":
        littered.weekly_job(1)
    packchain.retention(littered.url, timedelta(days=30))
    if marked == "by a slow clock":
        assert collect_later(littered, -10 * WEEK).marked.bytes > JUNK
    if marked.endswith("fast clock"):
        assert collect_later(littered, -100 * WEEK).marked.bytes > JUNK
        for week in (-99, -98, -97):
            assert not collect_later(littered, week * WEEK).swept.objects
        assert collect_later(littered, -95 * WEEK).swept.bytes > JUNK
        return

    for week in (2, 3, 4):
        littered.weekly_job(week)
    assert littered.stored_bytes() > JUNK
    littered.weekly_job(5)
    assert littered.stored_bytes() < JUNK


def test_an_error_names_the_remote_at_fault_and_no_password(team, tmp_path):
    team.founder()
    packchain.init(tmp_path / "sound")
    team.of_kind("manifest")[0].unlink()

    for command in (["gc", tmp_path / "sound"], ["gc"], ["compact", "--with-gc", "-q"]):
        assert complaint(gitwal(*command, team.folder, check=False)).startswith(f"gitwal: {team.folder}: ")
    for login in ("me:hunter2", "me:hunter?2", "me:hunter@2"):
        said = complaint(gitwal("gc", tmp_path / "sound", f"nonsense://{login}@host/path", check=False))
        assert said.startswith("gitwal: nonsense://") and "hunter" not in said
