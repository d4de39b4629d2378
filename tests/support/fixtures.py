"""Fixtures that give a test a fresh remote. A server starts when it is first needed."""

import os
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.fake_dropbox import FakeDropbox
from tests.support.fake_gcs import FakeGCS
from tests.support.faulty_relay import FaultyRelay
from tests.support.meter import Meter
from tests.support.release import shared_release
from tests.support.servers import Azurite, SeaweedFS
from tests.support.sshd import Sshd
from tests.support.team import Team


class Bucket:
    """A unique `url` (without `gitwal::`) that holds nothing yet, and the environment to reach it."""

    def __init__(self, server, monkeypatch, cleanup):
        self.server = server
        self.port = server.port
        self.url = server.fresh_url()
        self._monkeypatch = monkeypatch
        self._cleanup = cleanup
        self.point_at(server.port)

    def point_at(self, port, read_only=False):
        """Send stores opened and processes started from now on to that port."""
        for name, value in self.server.environment(port, read_only).items():
            self._monkeypatch.setenv(name, value)

    def use_read_only_credentials(self):
        self.point_at(self.port, read_only=True)

    def relay(self, **options):
        """Go through a `FaultyRelay` for the rest of the test, and return it."""
        return self._through(FaultyRelay(self.port, **options))

    def meter(self, rtt=0.0):
        """Go through a `Meter` for the rest of the test, and return it."""
        return self._through(Meter(self.port, rtt))

    def _through(self, relay):
        self.point_at(self._cleanup.enter_context(relay).port)
        return relay


@pytest.fixture(scope="session")
def s3_server():
    with SeaweedFS() as server:
        yield server


@pytest.fixture(scope="session")
def azure_server():
    with Azurite() as server:
        yield server


@pytest.fixture
def gcs_server():
    """One for each test, which may therefore change its tokens and limits."""
    with FakeGCS() as server:
        yield server


@pytest.fixture
def team(tmp_path):
    return Team(tmp_path)


@pytest.fixture(scope="session")
def release_programs(tmp_path_factory):
    return shared_release(tmp_path_factory, "1.0.0")


@pytest.fixture
def old_release(release_programs, home):
    """The variables under which git and the shell start release 1.0.0."""
    return {"PATH": f"{release_programs}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture(scope="session")
def release_1_1_programs(tmp_path_factory):
    return shared_release(tmp_path_factory, "1.1.0")


@pytest.fixture
def release_1_1(release_1_1_programs, home):
    """The variables under which git and the shell start release 1.1.0."""
    return {"PATH": f"{release_1_1_programs}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def s3(s3_server, home, monkeypatch, cleanup):
    return Bucket(s3_server, monkeypatch, cleanup)


@pytest.fixture
def azure(azure_server, home, monkeypatch, cleanup):
    return Bucket(azure_server, monkeypatch, cleanup)


@pytest.fixture
def gcs(gcs_server, home, monkeypatch, cleanup):
    return Bucket(gcs_server, monkeypatch, cleanup)


@pytest.fixture(params=["s3", "azure", "gcs"])
def bucket(request):
    """Runs the test once on each provider."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def ssh_server():
    with Sshd() as server:
        yield server


@pytest.fixture
def ssh(ssh_server, home, monkeypatch, tmp_path):
    """Its `folder` is the one that `Team` takes for the remote's."""
    for name, value in ssh_server.environment().items():
        monkeypatch.setenv(name, value)
    return SimpleNamespace(server=ssh_server, folder=tmp_path / "remote", url=f"ssh://host{tmp_path}/remote")


@pytest.fixture
def dropbox(home, monkeypatch, cleanup, tmp_path):
    server = cleanup.enter_context(FakeDropbox(tmp_path / "dropbox"))
    for name, value in server.environment().items():
        monkeypatch.setenv(name, value)
    # The SDK reads its hosts once, on import.
    for name in ("API_HOST", "API_CONTENT_HOST"):
        monkeypatch.setattr(f"dropbox.dropbox_client.{name}", f"127.0.0.1:{server.port}")
    return SimpleNamespace(server=server, url="dropbox:///Team/Projé t")


@pytest.fixture
def address(request, tmp_path):
    """That of a fresh remote, on the store that the test names with `indirect`."""
    return str(tmp_path / "remote") if request.param == "directory" else request.getfixturevalue(request.param).url
