"""What can be undone, fetched and looked up after gc has trimmed the log."""

import time
from datetime import UTC, datetime, timedelta

import pytest

import packchain
from packchain.chains.state.session import World
from packchain.chains.state.transaction import change_state
from packchain.operations.compact.compact import compact
from tests.support.git import Repo, complaint, gitwal, gitwal_json, noise, run

MAIN, SIDE = "refs/heads/main", "refs/heads/side"
WEEK = 7 * 24 * 3600


@pytest.fixture
def repo(team):
    """`side` has two commits of its own."""
    repo = team.founder(files={"base": noise(100_000, 1)})
    repo.git("switch", "-qc", "side")
    repo.commit_and_push({"work": noise(100_000)})
    repo.commit_and_push({"more": "more"})
    return repo


@pytest.mark.parametrize("accident", ["+main:side", ":side"])
@pytest.mark.parametrize("sunday", ["the weekly job", "a forced compaction too", "release 1.0.0"])
def test_fridays_accident_is_undone_on_monday(team, repo, accident, sunday, old_release):
    repo.push(accident)
    if sunday == "a forced compaction too":
        packchain.compact(team.url, force=True)
    if sunday == "release 1.0.0":
        gitwal("gc", "--grace-hours=1e-9", team.url, env=old_release)
    else:
        team.weekly_job(1)
    assert team.state().floor > team.state().sequence
    assert f"{repo.id()[:12]} can be restored, with --to 3" in gitwal("log", team.url).stdout

    gitwal("restore", team.url, "side")

    packchain.gc(team.url, grace_hours=0)
    assert team.audit() == {MAIN: repo.id("main"), SIDE: repo.id()}
    assert team.stored_bytes() < 220_000


def test_once_it_is_swept_the_log_restore_and_fetch_say_so(team, repo):
    partial, shallow = (
        team.clone("--filter=blob:none", "-c", "gitwal.cacheSize=0"),
        team.clone("--depth=1", "-b", "side"),
    )
    repo.push(":side")
    team.weekly_job(1), team.weekly_job(2)

    failure = gitwal("restore", team.url, "side", check=False)

    assert "which gc has deleted since" in complaint(failure) and failure.returncode == 10
    assert f"{repo.id()[:12]} is no longer stored" in gitwal("log", team.url, "side").stdout
    assert "gc has removed it since" in partial.attempt("switch", "side").stderr
    assert "so that stays shallow" in shallow.run("fetch", "--unshallow", "origin", "main").stderr


def test_a_commit_that_a_ref_still_reaches_is_restored_long_after(team, repo):
    for week in (1, 2, 3):
        team.maintain(), team.weekly_job(week)

    assert gitwal_json("restore", team.url, "side", "--to", "2")["new"] == repo.id("side~1")

    assert team.audit()[SIDE] == repo.id("side~1")


@pytest.mark.parametrize("accident", ["+main:side", ":side"])
@pytest.mark.parametrize("trimmed", [False, True])
def test_what_is_still_stored_is_still_served(team, repo, accident, trimmed):
    blobless, pusher = (team.clone("--filter=blob:none", "-c", "gitwal.cacheSize=0") for _ in range(2))
    shallow = team.clone("--depth=1", "-b", "side")
    parent = Repo.init(team.root / "parent")
    parent.git("submodule", "add", "-b", "side", team.url, "sub")
    parent.commit()
    repo.push(accident)
    if trimmed:
        packchain.compact(team.url, force=True)
        team.weekly_job(1)

    blobless.git("switch", "side")
    shallow.git("fetch", "--unshallow", "origin", "main")
    copy = Repo.clone(parent.path, team.root / "copy", "--recurse-submodules")
    printed = gitwal("cat", team.url, f"{repo.id()}:more").stdout
    pusher.push("origin/side:refs/heads/mine")

    assert (blobless.path / "more").read_text() == (copy.path / "sub/more").read_text() == printed == "more"
    assert shallow.git("rev-list", "--count", "HEAD") == "3"
    assert team.audit()["refs/heads/mine"] == repo.id()


@pytest.mark.parametrize("pusher", ["this release", "release 1.0.0"])
def test_the_log_marks_forced_pushes(team, repo, pusher, old_release):
    variables = old_release if pusher == "release 1.0.0" else {}
    repo.commit()
    repo.git("push", "--force", "origin", "side", "side:main", env=variables)
    repo.git("push", "--force", "origin", "side~1:side", env=variables)

    for week in (0, 1, 2, 3):
        team.weekly_job(week)
        assert [entry.forced for entry in packchain.log(team.url) if entry.action == "push"] == [(SIDE,), *[()] * 4]
    assert gitwal("log", team.url).stdout.count("(forced)") == 1


def change_at(team, week):
    session = team.session()
    session.world = World(now=lambda: time.time() + week * WEEK - 2 * 24 * 3600)
    change_state(session, "quota", lambda state: state._replace(policy=state.policy._replace(quota=(1 << 30) + week)))


def test_the_log_reaches_back_a_year_from_a_few_objects(team):
    team.founder()
    for week in range(1, 81):
        change_at(team, week)
        team.weekly_job(week)

    sequences = [entry.sequence for entry in packchain.log(team.url)]

    assert sequences == list(range(81, 81 - len(sequences), -1)) and 53 <= len(sequences) <= 68
    assert len(team.objects()) <= 15 and packchain.doctor(team.url, full=True).healthy
    (team.folder / "state.yaml").unlink()
    packchain.doctor(team.url, repair=True)
    assert [entry.sequence for entry in packchain.log(team.url)] == sequences


def test_release_1_keeps_the_long_log_by_pushing_and_only_shortens_it_by_collecting(team, repo, old_release):
    packchain.gc(team.url, grace_hours=0)
    repo.git("push", "origin", "main:old", env=old_release)
    assert len(packchain.log(team.url)) == 4

    gitwal("gc", "--grace-hours=0", team.url, env=old_release)

    assert len(packchain.log(team.url)) == 1 and packchain.doctor(team.url, full=True).healthy


def test_a_fold_that_is_gone_is_no_damage(team, repo):
    packchain.gc(team.url, grace_hours=0)
    team.of_kind("history")[0].unlink()
    repo.commit_and_push()

    assert packchain.gc(team.url, grace_hours=0).swept.objects and packchain.doctor(team.url, full=True).healthy
    assert [entry.sequence for entry in packchain.log(team.url)] == [4]


def test_the_log_is_cut_by_count_and_by_time(team):
    team.founder()
    for week in (-3, -2, -1):
        change_at(team, week)

    def shown(*options):
        return [entry["sequence"] for entry in gitwal_json("log", team.url, *options)]

    day = str((datetime.now(UTC) - timedelta(weeks=2, days=2)).astimezone().date())
    assert shown("-n", "2") == [4, 3] and shown("-n", "0") == []
    assert shown("--since", "10d") == shown("--since", "10 days ago") == [4, 1]
    assert shown("--since", day, "--until", day) == [3]
    assert shown("--until", "yesterday", "-n", "1") == [4]
    assert "is not a time" in complaint(gitwal("log", team.url, "--since", "lately", check=False))


@pytest.mark.parametrize("weeks", [1, 2])
def test_a_restore_brings_pruned_lfs_files_back_while_they_are_stored(team, weeks):
    run("git", "lfs", "install", "--skip-repo")
    repo = team.founder(files={".gitattributes": "*.bin filter=lfs -text\n"})
    repo.commit_and_push({"a.bin": noise(100_000)})
    repo.commit({"text": "text"})
    repo.push("+main~2:main")
    assert packchain.gc(team.url, grace_hours=1e-9, lfs=True).pruned_lfs.objects == 1
    if weeks == 2:
        team.of_kind("chunk")[0].unlink()
        assert "pointed to the LFS file" in complaint(gitwal("restore", team.url, "main", check=False))
        return

    gitwal("restore", team.url, "main")

    packchain.gc(team.url, grace_hours=0)
    assert (team.clone().path / "a.bin").read_bytes() == noise(100_000)


def test_a_branch_is_restored_from_another_deleted_one_that_holds_it(team, repo):
    repo.push(f"{repo.commit()}:refs/heads/later", ":side")
    packchain.compact(team.url, force=True)
    team.weekly_job(1)
    repo.push(":later")
    team.weekly_job(2)

    assert packchain.log(team.url, "side", limit=1 << 70)[0].restorable == (SIDE,)
    assert packchain.restore(team.url, "side").new == team.audit()[SIDE] == repo.id("HEAD~1")


@pytest.mark.parametrize("weeks_off", [-60, 60])
def test_one_job_with_a_wrong_clock_does_not_erase_the_log(team, repo, weeks_off):
    team.weekly_job(1)
    for week in (weeks_off, 2, 3):
        repo.commit_and_push()
        session = team.session()
        session.world = World(now=lambda week=week: time.time() + week * WEEK)
        compact(session, force=True)
        team.weekly_job(week)

    assert packchain.log(team.url)[-1].sequence == 1
