"""Every test runs in a home of its own, with no way to reach a real cloud."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.environment import DROPBOX_NOWHERE, sealed_environment

os.environ.update(DROPBOX_NOWHERE)  # Its SDK reads them once, on import.
pytest_plugins = ["tests.support.fixtures"]


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    environment = sealed_environment(folder, scripts=Path(sys.executable).parent)
    for name in os.environ.keys() - environment.keys():
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(folder)
    return folder
