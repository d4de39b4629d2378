"""The portable tests on Windows Python, and Windows beside Linux."""

import json
import socketserver
import subprocess
import threading

import pytest

from packchain.tasks import map_ahead
from tests.support.mounts import SFTP_SERVER
from tests.support.racing import files_of, race
from tests.support.servers import TOOLS
from tests.support.static_server import StaticServer
from tests.windows.wine import BED, WindowsRepo, windows_path, wine


@pytest.fixture
def sftp_port():
    def serve(connection, *_):
        subprocess.run([SFTP_SERVER], stdin=connection, stdout=connection, check=False)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), serve) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def test_the_portable_tests_on_a_directory_and_on_s3(s3, tmp_path):
    bucket = {"PORTABLE_BUCKET": json.dumps([s3.url, s3.server.environment()])}

    def play(selection):
        options = ("-q", "-p", "no:cacheprovider", "--confcutdir=tests/portable", f"--basetemp=C:\\t{len(selection)}")
        return wine(
            "python.exe",
            "-m",
            "pytest",
            *options,
            "tests/portable",
            "-k",
            selection,
            cwd=TOOLS.parent,
            env=bucket,
            check=False,
        )

    for result in map_ahead(play, ["bucket", "a_working_week and not bucket", "not a_working_week"], 3):
        assert not result.returncode and "skipped" not in result.stdout, result.stdout


def test_windows_and_linux_race_on_one_folder(team):
    team.founder()
    windows = WindowsRepo(team.clone().path)
    windows.git("remote", "set-url", "origin", f"gitwal::{windows_path(team.folder)}")

    pushed = race([windows, team.clone(), team.clone()], 2, ["gitwal", "gc", team.url])

    assert pushed <= files_of(team.clone()) and team.state().uses_rename_lock
    team.audit()


def test_ssh_http_and_a_network_path(team, sftp_port, tmp_path):
    windows = WindowsRepo(team.founder().path)
    tip = windows.commit({"file": "from Windows"})
    windows.git("push", f"gitwal::ssh://host:{sftp_port}{team.folder}", "main", env={"GIT_SSH": "relay"})
    assert team.audit() == {"refs/heads/main": tip}

    share = BED / "prefix/dosdevices/unc/server/share"  # Where Wine looks for `\\server\share`.
    share.parent.mkdir(parents=True, exist_ok=True)
    share.unlink(missing_ok=True)
    share.symlink_to(tmp_path)
    with StaticServer(tmp_path) as server:
        for url in (f"{server.url}/remote", "\\\\server\\share\\remote"):
            assert wine("gitwal.exe", "cat", url, "main:file").stdout == "from Windows"
