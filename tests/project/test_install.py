"""The package as users install it. Its dependencies are borrowed from the tests, so no index is asked."""

import os
import re
import shutil
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
import yaml

from tests.support.git import Repo, complaint, run
from tests.support.pages import browsing

TOP = Path(__file__).parents[2]
PACKAGES = {"packchain": "packchain", "helper": "gitwal_helper", "admin": "gitwal_admin"}
MAN_PAGES = ("docs/man/gitwal.1", "docs/man/git-remote-gitwal.1")
OFFLINE = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_COMPILE": "0"}


@pytest.fixture
def source(tmp_path):
    for folder in PACKAGES:
        shutil.copytree(TOP / folder, tmp_path / "source" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    repo = Repo.init(tmp_path / "source")
    repo.commit({name: (TOP / name).read_bytes() for name in ("pyproject.toml", "README.md", *MAN_PAGES)})
    return repo.path


@pytest.fixture
def venv(tmp_path, monkeypatch):
    folder = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    # A folder named in a .pth file has its own .pth files ignored, so the checkout stays out of sight.
    (next(folder.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(folder / "bin" / "python", "-c", "import importlib.util as u; assert not u.find_spec('packchain')")
    for name, value in {**OFFLINE, "PIP_PYTHON": folder / "bin" / "python", "PIP_IGNORE_INSTALLED": 1}.items():
        monkeypatch.setenv(name, str(value))
    return folder


def assert_works(venv, team, monkeypatch):
    monkeypatch.setenv("PATH", f"{venv}/bin:{Path(shutil.which('git')).parent}:/usr/bin:/bin")
    team.founder(files={"file": "content"})
    assert (team.clone().path / "file").read_text() == run("gitwal", "cat", team.url, "main:file").stdout == "content"


def test_it_installs_from_a_wheel(source, venv, team, monkeypatch):
    run("pip", "wheel", "--wheel-dir", team.root, source)
    (wheel,) = team.root.glob("*.whl")
    shipped = {name for name in zipfile.ZipFile(wheel).namelist() if not re.search(r"\.(dist-info|data)/", name)}
    files = {folder: [*(TOP / folder).rglob("*.py"), TOP / folder / "py.typed"] for folder in PACKAGES}
    files["packchain"] += [*TOP.glob("packchain/pages/templates/*"), *TOP.glob("packchain/pages/static/*")]
    files["packchain"].append(TOP / "packchain/alias/py.typed")
    names = {f"{PACKAGES[top]}/{file.relative_to(TOP / top)}" for top in files for file in files[top]}
    assert shipped == {name.replace("packchain/alias/", "gitwal/") for name in names}
    run("pip", "install", wheel)
    same = "all(getattr(gitwal, name) is getattr(packchain, name) for name in packchain.__all__)"
    run(venv / "bin" / "python", "-c", f"import gitwal.plugin, packchain; assert gitwal.plugin.Store and {same}")
    assert_works(venv, team, monkeypatch)
    with browsing("--no-open", team.url) as running:
        assert "1 content" in running.get("-/blob/main/file").text
        assert running.get("-/static/style.css").status == 200
    assert "gitwal::s3://" in run("git", "help", "remote-gitwal").stdout


def test_it_installs_from_a_git_url_as_the_ci_workflow_does(source, venv, team, monkeypatch):
    workflow = yaml.safe_load((TOP / "ops" / "schedules" / "github-workflow.yml").read_text())
    run("bash", "-ec", workflow["jobs"]["maintain"]["steps"][1]["run"], env={"SOURCE": f"file://localhost{source}"})
    shutil.rmtree(source)
    assert_works(venv, team, monkeypatch)


@pytest.mark.parametrize("origin", ["a clone", "a git URL"])
def test_uv_installs_it_and_a_missing_extra_names_a_command_that_works(origin, source, team, home, monkeypatch):
    (home / ".config/uv").mkdir(parents=True)
    (home / ".config/uv/uv.toml").write_text(f'no-index = true\nfind-links = ["{TOP}/.tools/wheels"]\n')
    for name in [name for name in os.environ if name.startswith("UV_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("UV_PYTHON", os.path.realpath(sys.executable))
    (home / "uv").mkdir()
    (home / "uv/uv").symlink_to(shutil.which("uv"))
    monkeypatch.setenv("PATH", f"{home}/.local/bin:{home}/uv:/usr/bin:/bin")

    run("uv", "tool", "install", "." if origin == "a clone" else f"gitwal[serve] @ git+file://{source}", cwd=source)

    run("gitwal", "keygen", home / "key")
    run("git", "config", "--global", "gitwal.keyFile", home / "key")
    advice = re.search("`(.*)`", complaint(run("gitwal", "init", "--encrypt", team.url, check=False)))[1]
    assert advice.startswith("uv tool install") and ("serve" in advice) == (origin == "a git URL")
    run("sh", "-c", advice)
    assert team.founder().id() == team.clone().id()
    run("gitwal", "man")
    assert "gitwal::s3://" in run("git", "help", "remote-gitwal").stdout


def test_the_man_pages_are_those_of_the_commands(tmp_path):
    run("gitwal", "man", tmp_path / "docs/man")
    assert all((tmp_path / page).read_text() == (TOP / page).read_text() for page in MAN_PAGES)
