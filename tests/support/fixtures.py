"""Fixtures that give a test a fresh remote. A server starts when it is first needed."""

import os
from contextlib import ExitStack

import pytest

from tests.support.fake_gcs import FakeGCS
from tests.support.faulty_relay import FaultyRelay
from tests.support.meter import Meter
from tests.support.release import install_release
from tests.support.servers import Azurite, SeaweedFS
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
    return install_release(tmp_path_factory.mktemp("release"))


@pytest.fixture
def old_release(release_programs, home):
    """The variables under which git and the shell start release 1.0.0."""
    return {"PATH": f"{release_programs}{os.pathsep}{os.environ['PATH']}"}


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
