"""`gitwal watch`."""

import json
import shutil

import packchain
from packchain.operations.refs.watch import Watcher
from tests.support.git import complaint, gitwal, run
from tests.support.services import eventually, service
from tests.support.team import Team

HOOK = 'cat >>seen; echo "$GIT_PUSH_OPTION_COUNT $GIT_PUSH_OPTION_0" >>seen'
ZEROS = "0" * 40


def watch(team, *options, **more):
    return gitwal("watch", "--once", "--cursor", "cursor", *options, team.url, **more)


def test_each_push_is_delivered_in_order_across_gc_and_a_failing_command(team, home):
    repo = team.founder()
    first = repo.id()
    assert watch(team).stdout == ""
    second = repo.commit()
    repo.git("push", "-o", "$(false); x", "origin", "main", "main:side")
    team.maintain()
    repo.push(":side")

    assert "change 2" in complaint(watch(team, "--exec", "exit 3", check=False))
    printed = watch(team, "--exec", HOOK, "--json").stdout

    assert (home / "seen").read_text().splitlines() == [
        f"{first} {second} refs/heads/main",
        f"{ZEROS} {second} refs/heads/side",
        "1 $(false); x",
        f"{second} {ZEROS} refs/heads/side",
        "0 ",
    ]
    assert [json.loads(line)["sequence"] for line in printed.splitlines()] == [2, 4]
    assert watch(team).stdout == ""


def test_a_gap_stops_it_until_that_is_accepted(team, old_release):
    repo = team.founder()
    watch(team)
    repo.commit_and_push(times=3)
    run("gitwal", "gc", "--grace-hours=0", team.url, env=old_release)

    for _ in range(2):
        assert "gap: 2 of the entries" in complaint(watch(team, check=False))
    accepted = watch(team, "--accept-gap")
    assert "gap" in accepted.stderr and repo.id()[:12] in accepted.stdout
    assert watch(team).stdout == ""


def test_gc_that_folds_the_log_anew_during_a_poll_makes_no_gap(team):
    repo = team.founder()
    watch(team)
    repo.commit_and_push(times=3)
    packchain.gc(team.url, grace_hours=0)
    repo.commit_and_push()
    session = team.session()
    read = session.store.read
    (fold,) = team.of_kind("history")

    def read_after_gc(id):
        if id == fold.name and fold.exists():
            packchain.gc(team.url, grace_hours=0)
        return read(id)

    session.store.read = read_after_gc
    delivered = Watcher(session, "cursor", accept_gap=False).follow(interval=None)
    assert [entry.sequence for entry in delivered] == [2, 3, 4, 5] and not fold.exists()


def test_a_bad_cursor_is_named_and_left_alone(team, home):
    team.founder()
    (home / "cursor").write_text("someone else's file")
    assert "delete" not in complaint(watch(team, check=False))
    assert (home / "cursor").read_text() == "someone else's file"
    assert "nowhere/c does not" in complaint(gitwal("watch", "--once", "--cursor=nowhere/c", team.url, check=False))


def test_a_rollback_is_reported_even_when_the_log_has_grown_again(team, tmp_path):
    repo = team.founder()
    shutil.copy(team.folder / "state.yaml", tmp_path)
    repo.commit_and_push()
    watch(team)
    shutil.copy(tmp_path / "state.yaml", team.folder)
    repo.commit_and_push(times=2)
    for _ in range(2):
        assert "rolled back" in complaint(watch(team, check=False))
        team.maintain()


def test_an_idle_poll_is_one_request(tmp_path, s3):
    meter, team = s3.meter(), Team(tmp_path, s3.url)
    team.founder()
    watch(team)
    meter.take()
    assert list(packchain.watch(team.url, cursor="cursor", once=True)) == [] and meter.take().requests == 1


def test_the_systemd_unit(team, tmp_path):
    repo = team.founder()
    (hook := tmp_path / "post-receive").write_text(
        f"#!/bin/sh\ncat >{tmp_path}/new; mv {tmp_path}/new {tmp_path}/seen\n"
    )
    hook.chmod(0o755)
    with service("watch", {"/shared/project": team.folder, "/var/lib/gitwal": tmp_path, "/opt/gitwal": tmp_path}):
        eventually((tmp_path / "project.cursor").exists)
        tip = repo.commit_and_push()
        eventually((tmp_path / "seen").exists)
    assert f"{tip} refs/heads/main" in (tmp_path / "seen").read_text()
