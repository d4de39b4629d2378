"""Remotes on OpenSSH's server, whose account offers nothing but SFTP."""

import getpass
import os
import shlex
import shutil
import stat
import sys
from contextlib import closing

import pytest

import packchain
from packchain.settings import Settings
from packchain.stores.backends.ssh import channel
from packchain.stores.backends.ssh.command import ssh_command
from packchain.stores.backends.ssh.session import SftpSession
from tests.support.git import Repo, complaint, gitwal, noise, remote_refs, run
from tests.support.mounts import SFTP_SERVER
from tests.support.racing import files_of, race
from tests.support.team import Team
from tests.support.users import needs_root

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

# Asyncssh's own SFTP server, on stdin and stdout. It opens any folder, and finds it missing only when it is read.
# With an argument, it also fails the first listing of `objects` as if one file had just vanished.
LATE_SERVER = """
import asyncio, os, sys, types, warnings
warnings.simplefilter("ignore")
from asyncssh import logging, sftp

class Server(sftp.SFTPServer):
    async def scandir(self, path):
        if path.endswith(b"/objects") and sys.argv[1:] and not os.path.exists(sys.argv[1]):
            open(sys.argv[1], "w").close()
            raise FileNotFoundError(2, "No such file")
        async for name in super().scandir(path):
            yield name

async def serve():
    pipes = asyncio.StreamReader()
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(pipes), sys.stdin)
    pipes.logger, pipes.get_extra_info = logging.logger, lambda name, default=None: default
    pipes.channel = types.SimpleNamespace(is_closing=bool, logger=logging.logger)
    pipes.write, pipes.close = open(1, "wb", buffering=0).write, lambda: None
    await sftp.SFTPServerHandler(Server(pipes.channel), pipes, pipes, 3).run()

asyncio.run(serve())
"""


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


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

    repo.git(
        "push", "origin", "main", env={"GIT_SSH_COMMAND": f"{dropper} {SFTP_SERVER}; :", "GIT_SSH_VARIANT": "simple"}
    )

    assert (tmp_path / "dropped").exists()

    assert Team(tmp_path / "local", ssh.folder).audit() == {"refs/heads/main": repo.id()}
    assert [entry.action for entry in packchain.log(ssh.folder)] == ["push", "push"]


def test_a_connection_that_drops_just_after_the_swap_is_made_again_to_sync_it(ssh, connect, monkeypatch):
    sync_folder = SftpSession.sync_folder

    def drop_first(session, path):
        monkeypatch.setattr(SftpSession, "sync_folder", sync_folder)
        session.channel.close()
        sync_folder(session, path)

    with closing(connect(ssh.url)) as store:
        store.prepare()
        before = ssh.server.logins()
        monkeypatch.setattr(SftpSession, "sync_folder", drop_first)
        store.swap_state(b"state", None)
    assert ssh.server.logins() == before + 1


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


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_config_meant_for_a_terminal_spoils_nothing(wrapped, ssh, tmp_path, monkeypatch):
    config = tmp_path / "config"
    config.write_text(
        "PermitLocalCommand yes\nLocalCommand echo connected\nRequestTTY force\nRemoteCommand tmux\n"
        f"ForwardAgent yes\nForwardX11 yes\nLocalForward {tmp_path}/socket {tmp_path}/other\n"
        f"Port {ssh.server.port}\nInclude {ssh.server.folder}/ssh_config\n"
    )
    line = f"ssh -F {config}"
    monkeypatch.setenv("GIT_SSH_COMMAND", script(tmp_path / "wrapper", f'exec {line} "$@"') if wrapped else line)

    assert packchain.init(ssh.url).created

    *command, option, host, subsystem = ssh_command("host", Settings(os.environ))
    in_effect = run(*command, "-G", option, host, subsystem).stdout.splitlines()
    assert {"forwardagent no", "forwardx11 no", "clearallforwardings yes"} <= set(in_effect)


@pytest.mark.parametrize(("printed", "shown"), [("Welcome!\\nMore\\n", "'Welcome!'"), ("\\n", "a blank line")])
def test_a_login_script_that_prints_is_named_as_the_likely_cause(printed, shown, tmp_path, monkeypatch):
    noisy = f"echo 'Warning: Permanently added' >&2; printf '{printed}'; exec {SFTP_SERVER}"
    monkeypatch.setenv("GIT_SSH", script(tmp_path / "ssh", noisy))
    with pytest.raises(packchain.StoreError, match=f"began with {shown}, .* a login script there prints"):
        packchain.status(f"host:{tmp_path}/remote")


@needs_root
@pytest.mark.parametrize(("denied", "mode"), [("state.yaml", 0o000), ("objects", 0o500)])
def test_a_denial_names_the_file(denied, mode, team, tmp_path):
    repo = team.founder()
    repo.commit()
    (team.folder / denied).chmod(mode)
    as_ordinary_user = script(tmp_path / "ssh", f"exec setpriv --bounding-set=-all {SFTP_SERVER}")

    result = repo.attempt("push", f"gitwal::host:{team.folder}", "main", env={"GIT_SSH": as_ordinary_user})

    assert f"Permission denied; check its permissions, starting with {team.folder / denied} (" in complaint(result)


def test_a_server_that_reports_a_missing_folder_late(tmp_path):
    repo = Repo.init(tmp_path / "repo")
    tip = repo.commit()
    late = {"GIT_SSH_COMMAND": shlex.join([sys.executable, "-c", LATE_SERVER]) + "; :", "GIT_SSH_VARIANT": "simple"}

    repo.git("push", f"gitwal::host:{tmp_path}/remote?engine=bundle", "main", env=late)

    assert remote_refs(f"gitwal::{tmp_path}/remote") == {"refs/heads/main": tip}


def test_a_listing_that_breaks_off_is_not_taken_for_an_empty_folder(team, tmp_path, connect, setenv):
    team.founder()
    server = shlex.join([sys.executable, "-c", LATE_SERVER, str(tmp_path / "failed")])
    setenv(GIT_SSH_COMMAND=f"{server}; :", GIT_SSH_VARIANT="simple")

    with closing(connect(f"host:{team.folder}")) as store:
        with pytest.raises(packchain.StoreUnavailable, match="broke off"):
            list(store.list_objects())
        assert {found.id for found in store.list_objects()} == set(os.listdir(team.folder / "objects"))


def test_a_path_may_start_at_another_user_s_home(ssh, tmp_path, monkeypatch):
    home = f"~{getpass.getuser()}"
    url = f"host:{home}/{os.path.relpath(ssh.folder, os.path.realpath(os.path.expanduser(home)))}"

    assert packchain.init(url).created and (ssh.folder / "state.yaml").exists()

    with pytest.raises(packchain.RemoteNotFound, match="no home folder ~nobody-here"):
        packchain.status("ssh://host/~nobody-here/project")
    monkeypatch.setenv("GIT_SSH_COMMAND", script(tmp_path / "ssh", f"exec {SFTP_SERVER} -P expand-path"))
    with pytest.raises(packchain.StoreError, match="give the folder's full path"):
        packchain.status(url)


def test_the_home_folder_itself_can_be_a_remote(team, tmp_path, monkeypatch):
    team.folder.mkdir()
    monkeypatch.setenv("GIT_SSH", script(tmp_path / "ssh", f"exec {SFTP_SERVER} -d {team.folder}"))
    tip = Team(tmp_path, "host:.").founder().id()
    assert remote_refs(team.url) == {"refs/heads/main": tip}


def test_an_asyncssh_without_the_private_attribute_is_named(ssh, monkeypatch):
    class Changed(channel.Client):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            del self._supports_fsync

    monkeypatch.setattr(channel, "Client", Changed)
    with pytest.raises(packchain.StoreError, match=r"cannot use asyncssh .* `_supports_fsync`"):
        packchain.status(ssh.url)


@pytest.mark.parametrize("options", ["", "?engine=bundle"])
def test_init_makes_the_folders_above_and_a_push_does_not(options, ssh, tmp_path):
    url = f"{ssh.url}/team/project{options}"
    repo = Repo.init(tmp_path / "repo")
    repo.commit()
    assert "the folder above it does not exist" in complaint(repo.attempt("push", f"gitwal::{url}", "main"))
    before = ssh.server.logins()

    assert packchain.init(url).created

    assert any((ssh.folder / "team/project").iterdir()) and ssh.server.logins() == before + 1
