"""Gitwal installed in the Windows test bed that ops/test-windows builds."""

import io
import os
import shutil
import subprocess
import tomllib
import zipfile
from pathlib import Path

import pytest
from pip._vendor import distlib

from tests.support.servers import TOOLS
from tests.windows.wine import BED, VARIABLES, windows_path

TOP = TOOLS.parent
PACKAGES = {"packchain": "packchain", "helper": "gitwal_helper", "admin": "gitwal_admin"}


def write_launcher(name, code):
    """What pip makes of a console script on Windows: a stub, the interpreter's path, and a zip."""
    with zipfile.ZipFile(script := io.BytesIO(), "w") as archive:
        archive.writestr("__main__.py", code)
    stub = Path(distlib.__file__).with_name("t64.exe").read_bytes()
    python = f"#!{windows_path(BED / 'python/python.exe')}\n".encode()
    (BED / f"git/mingw64/bin/{name}.exe").write_bytes(stub + python + script.getvalue())


@pytest.fixture(scope="session", autouse=True)
def bed():
    for folder, package in PACKAGES.items():
        shutil.rmtree(BED / "site" / package, ignore_errors=True)
        shutil.copytree(TOP / folder, BED / "site" / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, target in tomllib.loads((TOP / "pyproject.toml").read_text())["project"]["scripts"].items():
        write_launcher(name, f"import sys\nfrom {target.replace(':', ' import ')}\nsys.exit(main())\n")
    write_launcher("relay", Path(__file__).with_name("relay.py").read_text())
    quiet = {"env": os.environ | VARIABLES, **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)}
    (BED / "prefix").mkdir(exist_ok=True)
    subprocess.run(["wineserver", "--persistent"], check=False, **quiet)  # Or else each command would boot Windows.
    subprocess.run(["wine", "winecfg", "-v", "win10"], check=True, **quiet)
    yield
    subprocess.run(["wineserver", "--kill"], check=False, **quiet)
