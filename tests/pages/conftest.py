"""One gateway for most tests. Its remote `app` has a history full of odd and hostile things."""

import os
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.pages.samples import FILES, HOSTILE, ODD_BRANCHES, SUBMODULE_ID
from tests.support.environment import sealed_environment
from tests.support.gateway import Gateway
from tests.support.git import Repo
from tests.support.pages import get


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Tests may add remotes to its `place`, but leave `app` as it is."""
    root = tmp_path_factory.mktemp("pages")
    place = root / "place"
    place.mkdir()
    environment = sealed_environment(root, scripts=Path(sys.executable).parent)
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - environment.keys():
            patch.delenv(name)
        for name, value in environment.items():
            patch.setenv(name, value)
        repo = _make_history(root / "work", f"gitwal::{place}/app")
        gateway = Gateway(place, root).__enter__()
    yield SimpleNamespace(place=place, repo=repo, gateway=gateway, get=partial(get, gateway.port))
    gateway.__exit__()


@pytest.fixture
def remote(site, tmp_path):
    """A repository whose origin is a new remote of that gateway. Its `get` takes a path beneath the remote."""
    name = tmp_path.name
    repo = Repo.init(tmp_path / "work", origin=f"gitwal::{site.place / name}")
    repo.folder = site.place / name
    repo.root = f"/{name}/"
    repo.get = lambda path="", **options: site.get(repo.root + path, **options)
    return repo


def _make_history(path, url):
    repo = Repo.init(path, origin=url)
    repo.commit({"src/main.py": "def old():\n    pass\n", "gone.txt": "bye\n", "before.txt": "same\n" * 20})
    repo.git("tag", "v1.9")
    (path / "link.md").symlink_to("README.md")
    repo.commit({**FILES, "gone.txt": None, "before.txt": None, "after.txt": "same\n" * 20})
    repo.git("update-index", "--add", "--cacheinfo", f"160000,{SUBMODULE_ID},vendor")
    author = {"GIT_AUTHOR_NAME": "Eve \" onload='x' &amp;"}
    repo.git(
        "commit", "-q", "--amend", "--reset-author", "-m", f"{HOSTILE}\n\nBody {HOSTILE} \x1b[31m \u202e", env=author
    )
    repo.git("tag", "-a", "v1.10", "-m", HOSTILE)
    repo.git("tag", "a-blob", "HEAD:src/main.py")
    repo.git("tag", "a-tree", "HEAD:src")
    repo.git("update-ref", "refs/notes/x", "HEAD")
    repo.push("main")
    repo.git("update-ref", "-d", "refs/remotes/origin/main")
    for branch in ODD_BRANCHES:
        repo.git("update-ref", f"refs/heads/{branch}", "HEAD~1")
    repo.push("-o", HOSTILE, "refs/*:refs/*")
    return repo
