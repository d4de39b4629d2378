"""Earlier releases, each installed from its commit."""

import fcntl
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.git import run

COMMITS = {"1.0.0": "76d05ed", "1.1.0": "ef35a05"}
TOP = Path(__file__).parents[2]


def shared_release(tmp_path_factory, version):
    """Like `install_release`, but the workers of one parallel run share the installation."""
    top = tmp_path_factory.getbasetemp()
    folder = (top.parent if "PYTEST_XDIST_WORKER" in os.environ else top) / f"release-{version}"
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            install_release(folder, version)
            (folder / "installed").touch()
    return folder / "venv" / "bin"


def install_release(folder, version="1.0.0"):
    """Returns the folder of its programs. Its dependencies are borrowed from the tests, so no index is asked."""
    commit = COMMITS[version]
    git = ["git", "-c", "safe.directory=*", "-C", TOP]
    archive = subprocess.run([*git, "archive", f"{commit}^{{commit}}"], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks the commit {commit}, release {version}; run `git fetch --unshallow`")
    source, venv = folder / "source", folder / "venv"
    source.mkdir()
    subprocess.run(["tar", "-xC", source], input=archive.stdout, check=True)
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed")
    run(sys.executable, "-m", "pip", "--python", venv / "bin" / "python", "install", *offline, source)
    found = run(venv / "bin" / "python", "-c", "import packchain; print(packchain.__file__)", cwd=folder).stdout
    assert found.startswith(str(venv))
    return venv / "bin"
