"""The store that docs/reference/stores.md shows, installed as another package."""

import re
from pathlib import Path

from tests.support.git import complaint, gitwal
from tests.support.team import Team

PAGE = Path(__file__).parents[2] / "docs/reference/stores.md"


def install(folder, target):
    (folder / "example-1.dist-info").mkdir(parents=True)
    (folder / "example-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: example\nVersion: 1\n")
    (folder / "example-1.dist-info/entry_points.txt").write_text(f"[gitwal.stores]\nsqlite = {target}\n")
    (folder / "gitwal_sqlite.py").write_text(re.search("```py\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    return str(folder)


def test_a_store_from_another_package_costs_the_others_nothing(tmp_path, team, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", install(tmp_path / "site", "gitwal_sqlite:SqliteStore"))
    other = Team(tmp_path / "other", f"sqlite://{tmp_path}/remote.db")
    repo = other.founder(pushes=2)
    gitwal("compact", "--force", "--with-gc", other.url, env={"GITWAL_GC_GRACE_HOURS": "0"})
    gitwal("doctor", "--full", other.url, env={})
    assert other.clone().id() == repo.id()

    imports = repo.run("push", team.url, "main", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "packchain.stores.stack" in imports
    assert not re.search("importlib.metadata|sqlite|asyncssh|dropbox|bundles|replicas|gateway", imports)


def test_a_broken_or_absent_plug_in_is_named(tmp_path):
    variables = {"PYTHONPATH": install(tmp_path / "site", "absent:Store")}
    assert "absent:Store failed" in complaint(gitwal("status", "sqlite:///x", check=False, env=variables))
    assert "does not know ftp://" in complaint(gitwal("status", "ftp://host/x", check=False))
