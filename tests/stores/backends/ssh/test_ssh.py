"""Remotes on OpenSSH's server, whose account offers nothing but SFTP."""

import shlex
import shutil
import stat
import sys

import pytest

import packchain
from packchain.stores.location import parse_url
from tests.support.git import Repo, complaint, gitwal, noise, run
from tests.support.mounts import SFTP_SERVER
from tests.support.racing import files_of, race
from tests.support.team import Team

# Passes on so many bytes to the server, once, and then hangs up.
DROPPER = """
import os, subprocess, sys
mark, limit, *ssh = sys.argv[1:]
if os.path.exists(mark):
    os.execvp(ssh[0], ssh)
open(mark, "w").close()
process, left = subprocess.Popen(ssh, stdin=subprocess.PIPE, bufsize=0), int(limit)
while left and (data := os.read(0, min(left, 65536))):
    left -= process.stdin.write(data)
process.kill()
"""


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize(
    ("url", "meaning"),
    [
        ("me@nas:repos/a b", "ssh://me@nas/~/repos/a b"),
        ("nas:/srv/x/", "ssh://nas/srv/x"),
        ("nas:~/x", "ssh://nas/~/x"),
        ("[::1]:x", "ssh://[::1]/~/x"),
        ("ssh://me@nas:2222/srv/a%20b", "ssh://me@nas:2222/srv/a b"),
        ("git+ssh://nas/~/x", "ssh://nas/~/x"),
    ],
)
def test_urls(url, meaning):
    assert str(parse_url(f"gitwal::{url}")) == meaning


@pytest.mark.parametrize(
    "url",
    [
        "-oProxyCommand=x:y",
        "ssh://-oProxyCommand=x/y",
        "-l@host:y",
        "me@-host:y",
        "ssh://me:secret@host/y",
        "a`b`:y",
        "host:",
    ],
)
def test_a_host_or_user_is_never_a_flag_or_a_command(url):
    with pytest.raises(packchain.InvalidInput) as refusal:
        parse_url(url)
    assert "secret" not in str(refusal.value)


def test_a_folder_named_like_a_login_that_holds_a_remote_stays_a_folder(home):
    packchain.init("./host:path")
    assert packchain.status("host:path").settings.url == str(home / "host:path")


def test_one_folder_serves_people_on_the_host_and_off_it(team, ssh, old_release):
    team.founder()
    near, far = Repo.clone(team.url, team.root / "near"), Team(team.root / "far", f"host:{ssh.folder}")

    pushed = race([near, far.clone(), far.clone()], 2)

    assert pushed <= files_of(team.clone(env=old_release))
    near.commit()
    assert "upgrade" in near.attempt("push", "-f", env=old_release).stderr
    assert sorted(path.name for path in ssh.folder.iterdir() if path.name != "state.swap") == [
        "objects",
        "state.lock",
        "state.yaml",
    ]


def test_each_command_logs_in_once(tmp_path, ssh):
    team, before = Team(tmp_path, ssh.url), ssh.server.logins()
    team.founder(files={"large": noise(9_000_000)})
    assert (team.clone().path / "large").read_bytes() == noise(9_000_000)
    gitwal("compact", "--force", "--with-gc", ssh.url)
    assert ssh.server.logins() - before == 3


def test_ssh_is_chosen_as_git_chooses_it(tmp_path, monkeypatch):
    def program(name):
        return script(tmp_path / name, f'echo {name} "$@" >{tmp_path}/called; exec {SFTP_SERVER}')

    def called():
        packchain.init(f"ssh://me@nas:2222{tmp_path}/remote")
        return (tmp_path / "called").read_text().strip()

    monkeypatch.setenv("GIT_SSH", program("plink"))
    assert called() == "plink -P 2222 -s me@nas sftp"
    run("git", "config", "--global", "core.sshCommand", program("configured") + " -i 'my key'")
    assert called() == "configured -i my key -p 2222 -s me@nas sftp"
    monkeypatch.setenv("GIT_SSH_COMMAND", program("variable"))
    assert called().startswith("variable ")


def test_an_unknown_host_key_is_ssh_s_to_refuse(ssh, monkeypatch):
    command = ssh.server.environment()["GIT_SSH_COMMAND"]
    monkeypatch.setenv("GIT_SSH_COMMAND", f"{command} -o HostKeyAlias=other")
    result = gitwal("status", ssh.url, check=False)
    assert "Host key verification failed" in complaint(result) and result.returncode == 4


@pytest.mark.parametrize("sent", [60, 1500, 3000, 4500, 5500, 6000, 200_000])
def test_a_dropped_connection_is_made_again(sent, tmp_path, ssh):
    team = Team(tmp_path, ssh.url)
    repo = team.founder()
    repo.commit({"file": noise(400_000 if sent > 100_000 else 10)})
    dropper = shlex.join([sys.executable, "-c", DROPPER, str(tmp_path / "dropped"), str(sent)])

    repo.git("push", "origin", "main", env={"GIT_SSH_COMMAND": f"{dropper} {SFTP_SERVER}; :"})

    assert Team(tmp_path / "local", ssh.folder).audit() == {"refs/heads/main": repo.id()}
    assert [entry.action for entry in packchain.log(ssh.folder)] == ["push", "push"]


def test_a_full_disk_is_named_and_changes_nothing(team, tmp_path):
    """Writes fail on the host, and SFTP gives the same answer whatever the cause."""
    repo = team.founder()
    before = team.files()
    repo.commit({"file": noise(400_000)})
    full = script(tmp_path / "full", f"trap '' XFSZ; ulimit -f 1; exec {SFTP_SERVER}")

    result = repo.attempt("push", f"gitwal::host:{team.folder}", "main", env={"GIT_SSH": full})

    assert "free some disk space" in complaint(result)
    assert team.files()[team.folder / "state.yaml"] == before[team.folder / "state.yaml"]
    assert packchain.doctor(team.url, full=True).healthy


def test_files_get_the_rights_of_the_team_s_folder(team, tmp_path, monkeypatch):
    team.folder.mkdir()
    team.folder.chmod(0o2770)
    monkeypatch.setenv("GIT_SSH", script(tmp_path / "strict", f"exec {SFTP_SERVER} -u 077"))
    Team(tmp_path, f"host:{team.folder}").founder(pushes=2)
    assert {stat.S_IMODE(path.stat().st_mode) for path in team.folder.rglob("*")} == {0o660, 0o2770}


@pytest.mark.parametrize("exists", [False, True])
def test_rclone_s_server_is_refused(exists, team, tmp_path, monkeypatch):
    repo = team.founder() if exists else Repo.init(tmp_path / "repo")
    repo.commit()
    monkeypatch.setenv(
        "GIT_SSH", script(tmp_path / "rclone", f"exec {shutil.which('rclone')} serve sftp --config= --stdio {tmp_path}")
    )
    before = team.files()

    result = repo.attempt("push", "gitwal::host:/remote", "main")

    assert "simultaneous pushes could overwrite each other" in complaint(result)
    assert team.files() == before
