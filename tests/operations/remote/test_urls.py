"""Every way to spell a directory remote."""

import pytest

from tests.support.git import Repo, complaint, gitwal_json, remote_refs, run


@pytest.mark.parametrize(
    "spelling",
    [
        "gitwal::{home}/Team Files/remote",
        "gitwal::{home}/Team Files/remote/",
        "gitwal::~/Team Files/remote",
        "gitwal::../Team Files/remote",
        "gitwal::file://{home}/Team%20Files/remote",
        "gitwal://{home}/Team Files/remote",
        "gitwal::{home}/Team Files/remote?engine=packchain",
    ],
)
def test_each_spelling_names_the_same_directory(home, spelling):
    (home / "Team Files").mkdir()
    repo = Repo.init(home / "work", origin=spelling.format(home=home))
    tip = repo.commit_and_push({"sub/file": "1"})

    assert remote_refs(f"gitwal::{home}/Team Files/remote") == {"refs/heads/main": tip}
    assert gitwal_json("status", cwd=repo.path / "sub")["refs"][0]["id"] == tip


def test_a_clone_of_a_relative_address_can_pull(team):
    founder = team.founder()
    run("git", "clone", "gitwal::remote", "copy", cwd=team.root)
    tip = founder.commit_and_push()

    copy = Repo(team.root / "copy")
    copy.git("pull")
    assert copy.id() == tip


def test_another_engine_is_refused_by_name(team):
    assert "'bundles'" in complaint(run("git", "ls-remote", f"{team.url}?engine=bundles", check=False))


def test_list_works_by_hand(team):
    tip = team.founder().id()

    listing = run("git-remote-gitwal", team.url, input="list\n").stdout

    assert listing == f"@refs/heads/main HEAD\n{tip} refs/heads/main\n\n"
