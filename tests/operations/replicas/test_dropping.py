"""A replica must drop what its source has purged, however it came to hold that."""

import time
from contextlib import closing, suppress

import pytest

import packchain
from packchain.chains.state.session import World
from packchain.errors import AccessDenied
from packchain.operations.replicas.replicate import Replicator
from tests.support.git import complaint, gitwal, noise, run
from tests.support.team import Team

HOUR = 3600


class Killed(BaseException):
    pass


@pytest.fixture
def leaky(team):
    """A clone that has pushed a secret and an LFS file. Dropping the file takes a sweep without a dead list."""
    run("git", "lfs", "install", "--skip-repo")
    repo = team.founder(files={".gitattributes": "*.bin filter=lfs -text\n"})
    repo.commit_and_push({"secret": noise(50_000), "dump.bin": noise(60_000)})
    return repo


def purge(team, repo, before_deleting=lambda: None):
    def progress(report):
        if report.task == "Deleting" and not report.done:
            before_deleting()

    repo.push("+HEAD~:main")
    packchain.compact(team.url, force=True)
    packchain.gc(team.url, grace_hours=0, lfs=True, progress=progress)
    assert not has_secret(team)


def has_secret(remote):
    return remote.stored_bytes() > 40_000


def replicate_later(source, replica, hours, grace_hours=24):
    session = replica.session()
    session.world = World(now=lambda: time.time() + hours * HOUR)
    return Replicator(source.session, session, grace_hours).run()


def test_a_round_between_the_swap_and_the_deletes_of_gc(team, replica, either_way, leaky):
    packchain.replicate(team.url, replica.url)
    purge(team, leaky, lambda: packchain.replicate(team.url, replica.url))
    assert has_secret(replica)

    packchain.replicate(team.url, replica.url, grace_hours=0)
    assert not has_secret(replica) and packchain.doctor(replica.url, full=True).healthy


def test_a_follower_notices_deletes_that_come_after_its_round(team, replica, leaky):
    with closing(packchain.follow(team.url, replica.url, interval=0.001, grace_hours=0)) as rounds:
        next(rounds)
        purge(team, leaky, lambda: [next(rounds) for _ in range(3)])
        assert has_secret(replica)
        next(rounds), next(rounds)
    assert not has_secret(replica)


def test_default_runs_drop_what_1_1_0_would_keep_for_good(team, replica, leaky, release_1_1):
    packchain.replicate(team.url, replica.url)
    purge(team, leaky, lambda: run("gitwal", "replicate", team.url, replica.url, env=release_1_1))

    replicate_later(team, replica, hours=0)
    replicate_later(team, replica, hours=23)
    assert has_secret(replica)
    replicate_later(team, replica, hours=25)
    assert not has_secret(replica)


def test_the_daily_audit_finds_what_a_killed_run_wrote_after_the_purge(team, replica, leaky):
    packchain.replicate(team.url, replica.url)
    copied = replica.files()
    purge(team, leaky)
    packchain.replicate(team.url, replica.url, grace_hours=0)
    for path, data in copied.items():
        if path.parent.name == "objects":
            path.write_bytes(data)
    (replica.folder / "objects" / ".gitwal-tmp-0123456789abcdef").write_bytes(b"half a secret")

    assert not replicate_later(team, replica, hours=25).changed
    assert replicate_later(team, replica, hours=50).dropped.bytes > 110_000
    assert not has_secret(replica) and b"half a secret" not in replica.files().values()


def test_what_a_killed_first_run_copied(team, replica, leaky):
    def kill_at_the_end(progress):
        if progress.task == "Copying" and progress.done == progress.total:
            raise Killed

    with suppress(Killed):
        packchain.replicate(team.url, replica.url, progress=kill_at_the_end)
    assert has_secret(replica)
    purge(team, leaky)

    packchain.replicate(team.url, replica.url, grace_hours=0)
    assert not has_secret(replica)


def test_a_source_whose_deletes_failed_and_that_is_many_sweeps_ahead(team, replica, leaky, monkeypatch):
    def deny(*_):
        raise AccessDenied("no right to delete")

    packchain.replicate(team.url, replica.url)
    leaky.push("+HEAD~:main")
    packchain.compact(team.url, force=True)
    with monkeypatch.context() as patch:
        patch.setattr("packchain.stores.backends.directory.store.DirectoryStore.delete", deny)
        assert packchain.gc(team.url, grace_hours=0, lfs=True).undeleted
    packchain.replicate(team.url, replica.url, grace_hours=0)
    for size in range(4):
        packchain.quota(team.url, 10**9 + size)
        packchain.gc(team.url, grace_hours=0)

    packchain.replicate(team.url, replica.url, grace_hours=0)
    assert not has_secret(replica)


def test_a_replica_of_a_replica_does_not_wait_for_the_first_to_delete(team, replica, leaky, tmp_path):
    second = Team(tmp_path, tmp_path / "second")
    packchain.replicate(team.url, replica.url)
    packchain.replicate(replica.url, second.url)
    purge(team, leaky)
    packchain.replicate(team.url, replica.url)

    packchain.replicate(replica.url, second.url, grace_hours=0)
    assert has_secret(replica) and not has_secret(second) and packchain.doctor(second.url, full=True).healthy


def test_a_clock_that_was_years_ahead_delays_nothing(team, replica, leaky):
    packchain.replicate(team.url, replica.url)
    purge(team, leaky)
    replicate_later(team, replica, hours=100_000)

    replicate_later(team, replica, hours=0)
    assert has_secret(replica)
    replicate_later(team, replica, hours=25)
    assert not has_secret(replica)


def test_the_weekly_job_is_silent_and_a_purge_names_the_way(team, replica):
    team.founder()
    packchain.replicate(team.url, replica.url)
    way = f"gitwal replicate --grace-hours 0 {team.folder} {replica.folder}"

    weekly = gitwal("compact", "--with-gc", "-q", replica.url)
    assert weekly.stdout + weekly.stderr == ""
    assert f"is a replica of {team.folder}" in gitwal("gc", replica.url).stdout
    assert way in gitwal("gc", "-q", "--grace-hours=0", replica.url).stderr
    assert way in complaint(gitwal("compact", "--force", replica.url, check=False))
