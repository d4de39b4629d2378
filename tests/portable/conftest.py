"""These tests need only git and gitwal, and run on every system:  pytest --confcutdir=tests/portable tests/portable"""

import os
import sysconfig

import pytest

from tests.support.environment import sealed_environment


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    environment = sealed_environment(folder, scripts=sysconfig.get_path("scripts"))
    (folder / "tmp").mkdir()
    environment |= dict.fromkeys(("USERPROFILE", "APPDATA", "LOCALAPPDATA"), str(folder))
    environment |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder / "tmp"))
    for name in os.environ.keys() - environment.keys():
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(folder)
    return folder
