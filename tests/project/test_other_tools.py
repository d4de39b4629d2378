"""The recipes in the docs for other people's tools."""

import io
import json
import sys

import fsspec
import git
import pandas
import pyarrow.parquet
import pytest

import packchain
from tests.support.git import noise, run

URL = "git+https://gitwal.invalid/project"
PACKAGES = {
    "pyproject.toml": '[project]\nname = "served"\nversion = "1"\n',
    "served.py": "",
    "package.json": json.dumps({"name": "served", "version": "1.0.0"}),
}


@pytest.mark.parametrize(
    ("command", "installed"),
    [
        ([sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--target=."], "served.py"),
        (
            ["uv", "pip", "install", "--no-index", "--no-build-isolation", f"--python={sys.executable}", "--target=."],
            "served.py",
        ),
        (["npm", "install", "--no-audit", "--no-update-notifier", "--prefix=."], "node_modules/served/package.json"),
    ],
    ids=["pip", "uv", "npm"],
)
def test_package_managers_follow_instead_of(command, installed, team, home):
    team.founder(files=PACKAGES)
    run("git", "config", "--global", f"url.{team.url}.insteadOf", URL.removeprefix("git+"))
    run(*command, URL)
    assert (home / installed).exists()


def test_gitpython_needs_its_flag(team):
    tip = team.founder().id()
    with pytest.raises(git.UnsafeProtocolError):
        git.Repo.clone_from(team.url, "refused")
    assert git.Repo.clone_from(team.url, "clone", allow_unsafe_protocols=True).head.commit.hexsha == tip


def test_pandas_and_pyarrow_read_from_a_ref(team):
    table = pandas.DataFrame({"city": ["Oslo", "Lima"], "rank": [1, 2]})
    repo = team.founder(files={"data/a.csv": table.to_csv(index=False), "data/a.parquet": table.to_parquet()})
    repo.commit_and_push({"data/a.csv": "city\nRome\n"})
    where = {"remote": team.url}
    files = fsspec.filesystem("gitwal", rev="main~1", **where)

    assert pandas.read_csv("gitwal://main~1:data/a.csv", storage_options=where).equals(table)
    assert list(pandas.read_csv("gitwal://data/a.csv", storage_options=where).city) == ["Rome"]
    assert pandas.read_parquet("gitwal://main:data/a.parquet", storage_options=where).equals(table)
    assert pyarrow.parquet.read_table("data/a.parquet", filesystem=files).to_pandas().equals(table)
    assert files.glob("**/*.csv") == ["data/a.csv"] and files.cat_file("data/a.csv", 0, 4) == b"city"
    assert files.isdir("data") and not files.exists("absent")
    with pytest.raises(ValueError, match="make another"):
        files.cat("gitwal://main:data/a.csv")
    with pytest.raises(OSError, match="read-only"):
        files.open("data/b.csv", "wb")


def test_a_file_opens_seeks_and_has_a_size(team):
    run("git", "lfs", "install", "--skip-repo")
    content = noise(5_000_000)
    team.founder(files={".gitattributes": "*.bin filter=lfs -text\n", "a.bin": content, "dir/plain": content})
    with packchain.open_remote(team.url) as remote:
        for path in ("a.bin", "dir/plain"):
            with remote.open("main", path) as file:
                assert file.read(10) == content[:10] and file.seek(-5, io.SEEK_END) and file.read() == content[-5:]
                assert not file.seek(0) and file.read() == content
            assert remote.size("main", path) == len(content) and remote.exists("main", path)
        assert remote.size("main", "a.bin", lfs=False) < 200 and not remote.exists("main", "dir/absent")
        assert [entry.size for entry in remote.list_dir("main", sizes=True)][1:] == [len(content), None]
