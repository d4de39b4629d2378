"""Many files share their swaps, and none is acknowledged before it is safe."""

import hashlib
import json
import os
import signal
import subprocess
import sys

import pytest

import packchain
from tests.support.git import noise
from tests.support.team import Team

ATTRIBUTES = {".gitattributes": "*.bin filter=lfs -text\n"}


def files(count, first=0):
    return {f"{number:04}.bin": noise(2000, number) for number in range(first, first + count)}


@pytest.mark.parametrize(("commits", "each"), [(1, 200), (40, 1)])
def test_requests_for_each_file(tmp_path, s3, commits, each):
    meter = s3.meter(rtt=0.02)
    team = Team(tmp_path, s3.url)
    repo = team.founder(files=ATTRIBUTES)
    for number in range(commits):
        repo.commit(files(each, number * each))
    count = commits * each
    meter.take()

    repo.push()
    assert meter.take().requests <= 2.5 * count
    clone = team.clone()
    assert meter.take().requests <= 1.5 * count + 50

    assert {name: (clone.path / name).read_bytes() for name in files(count)} == files(count)


def test_the_files_of_other_commits_are_not_uploaded(team):
    repo = team.founder(files=ATTRIBUTES)
    repo.git("switch", "-qc", "private")
    repo.commit(files(5) | files(20, 100))
    repo.git("switch", "-q", "main")
    repo.commit(files(30))
    repo.commit(files(20, 200))

    repo.push("main~1:main")

    assert packchain.status(team.url).lfs.objects == 30


def test_a_folder_that_is_published_alone_takes_only_its_own_files(team):
    repo = team.repo()
    repo.commit(ATTRIBUTES | {f"public/{name}": data for name, data in files(30).items()} | {"private/pay.bin": "pay"})

    repo.push(repo.git("commit-tree", "-m", "site", "HEAD:public") + ":refs/heads/main")

    assert packchain.status(team.url).lfs == packchain.Amount(objects=30, bytes=30 * 2000)


def test_files_that_are_named_by_id_go_up_without_their_neighbours(team):
    repo = team.founder(files=ATTRIBUTES)
    repo.commit(files(30))
    oids = [hashlib.sha256(data).hexdigest() for data in files(20).values()]

    repo.git("lfs", "push", "--object-id", "origin", *oids)

    assert packchain.status(team.url).lfs.objects == 20


def test_one_corrupt_file_fails_alone(team):
    repo = team.founder(files=ATTRIBUTES)
    repo.commit(files(20))
    oid = hashlib.sha256(noise(2000, 15)).hexdigest()
    (stored := repo.path / f".git/lfs/objects/{oid[:2]}/{oid[2:4]}/{oid}").chmod(0o644)
    stored.write_bytes(noise(2000, 99))

    failure = repo.attempt("push", "origin", "main")

    assert failure.returncode and f"does not hold the LFS file {oid}" in failure.stdout + failure.stderr
    assert packchain.status(team.url).lfs.objects == 19


@pytest.mark.parametrize("hub", [True, False])
def test_a_file_that_git_lfs_was_told_is_stored_survives_a_crash_and_gc(team, old_release, hub):
    repo = team.founder()
    (team.root / "file").write_bytes(content := noise(1000))
    oid = hashlib.sha256(content).hexdigest()
    variables = {**os.environ, "TMPDIR": str(team.root if hub else team.root / "absent")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["git-lfs-gitwal"], cwd=repo.path, env=variables, process_group=0, **pipes) as agent:
        for message in (
            {"event": "init", "operation": "upload", "remote": "origin"},
            {"event": "upload", "oid": oid, "size": 1000, "path": str(team.root / "file")},
        ):
            agent.stdin.write(json.dumps(message, separators=(",", ":")).encode() + b"\n")
        agent.stdin.flush()
        replies = [json.loads(agent.stdout.readline()) for _ in range(3)]
        assert bool(list(team.root.glob("gitwal-lfs-*"))) == hub
        os.killpg(agent.pid, signal.SIGKILL)
    assert replies[-1] == {"event": "complete", "oid": oid}

    packchain.gc(team.url, grace_hours=0)
    subprocess.run(["sh", "-c", f"gitwal gc --grace-hours=0 {team.url}"], env=os.environ | old_release, check=True)

    assert packchain.status(team.url).lfs.bytes == 1000 and packchain.doctor(team.url, full=True).healthy


def test_a_credential_process_runs_once_for_all_agents(tmp_path, s3, home, monkeypatch):
    key, secret = s3.server.KEYS
    answer = json.dumps({"Version": 1, "AccessKeyId": key, "SecretAccessKey": secret})
    (home / "sign-in.py").write_text(f"open({str(home / 'runs')!r}, 'a').write('.'); print({answer!r})")
    (home / ".aws").mkdir()
    (home / ".aws/config").write_text(f"[default]\ncredential_process = {sys.executable} {home}/sign-in.py\n")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID"), monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")

    Team(tmp_path, s3.url).founder(files=ATTRIBUTES | files(20))

    assert (home / "runs").read_text() == "..."  # The push, the `ls-remote` of git-lfs, and the agents.
