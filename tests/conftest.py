"""Every test runs in a home of its own, with no way to reach a real cloud."""

import gc
import os
import signal
import sys
from pathlib import Path

import pytest

from tests.support.environment import DROPBOX_NOWHERE, sealed_environment
from tests.support.forked_programs import forked_programs

os.environ.update(DROPBOX_NOWHERE)  # Its SDK reads them once, on import.
pytest_plugins = ["tests.support.fixtures"]

# What `-m quick` selects. These need no server, and take under a minute in all.
QUICK = (
    "tests/formats/",
    "tests/git/",
    "tests/operations/push/test_push.py",
    "tests/project/test_format_1.py",
    "tests/project/test_interface.py",
)
# In these tests, git and the shell start the installed programs, and not their forked stand-ins.
COLD = (
    "tests/admin/test_command.py",
    "tests/concurrency/",
    "tests/formats/",
    "tests/helper/proxy/",
    "tests/helper/remote_helper/",
    "tests/parity/test_random_clones.py",
    "tests/portable/",
    "tests/project/test_docs.py",
    "tests/project/test_install.py",
    "tests/project/test_other_tools.py",
    "tests/project/test_stand_ins.py",
    "tests/stores/test_every_command.py",
    "tests/system/",
)
_SERVERS = {"s3_server", "azure_server", "gcs_server", "ssh_server", "dropbox", "release_programs", "address"}


def pytest_configure():
    # A shell starts its background jobs with these ignored, and the programs under test would inherit that.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)  # Unlike an ignored signal, a handler is not inherited.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The longest tests come first, so that no worker is left alone with one at the end.
    items.sort(key=lambda item: not item.nodeid.startswith("tests/parity/test_random_clones.py"))
    for item in items:
        if item.nodeid.startswith(QUICK) and not _SERVERS.intersection(item.fixturenames):
            item.add_marker(pytest.mark.quick)


def pytest_collection_finish():
    # A worker holds every test module by now, and each full collection of garbage would walk them all.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch, request):
    folder = tmp_path_factory.mktemp("home")
    environment = sealed_environment(folder, scripts=Path(sys.executable).parent)
    for name in os.environ.keys() - environment.keys():
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(folder)
    if sys.platform == "linux" and not os.environ.get("COLD_STARTS"):
        stand_ins = forked_programs()  # Before any test has changed the environment.
        if not request.node.nodeid.startswith(COLD):
            monkeypatch.setenv("PATH", stand_ins, prepend=os.pathsep)
    return folder
