"""Every way to spell a directory remote."""

import pytest

from tests.support.git import Repo, complaint, gitwal, gitwal_json, remote_refs, run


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


@pytest.mark.parametrize("options", [[], ["--bare"], ["--origin", "upstream"]])
def test_the_clone_of_an_empty_remote_by_a_relative_address_can_push(team, options):
    gitwal("init", team.url)
    run("git", "clone", *options, "gitwal::remote", "copy", cwd=team.root)
    copy = Repo(team.root / "copy")
    tip = copy.git("commit-tree", "-m", "first", copy.git("mktree"))

    copy.git("push", copy.git("remote"), f"{tip}:refs/heads/main")

    assert remote_refs(team.url) == {"refs/heads/main": tip}


def test_a_relative_address_that_the_user_added_stays_as_typed(team):
    team.founder()
    repo = Repo.init(team.root / "work", origin="gitwal::../remote")

    repo.git("fetch")

    assert repo.git("remote", "get-url", "origin") == "gitwal::../remote"


def test_init_says_what_it_did_and_whether_that_is_encrypted(team, monkeypatch):
    gitwal("keygen", "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", "key")

    plain = gitwal("init", team.url)

    assert plain.stdout == f"Created a new remote at {team.folder}, not encrypted.\n"
    assert "a key is set, but without --encrypt" in plain.stderr
    assert gitwal("init", team.url).stdout == f"There is a remote already at {team.folder}, not encrypted.\n"
    assert gitwal("init", "--encrypt", f"{team.url}2").stdout == f"Created a new remote at {team.folder}2, encrypted.\n"


@pytest.mark.parametrize(
    "typo",
    [
        "s3:/bucket/x",
        "s3:bucket",
        "S3//bucket/x",
        " gs://b/x",
        "https:/h/x",
        "me@host:x",
        "C:\\x",
        "\\\\nas\\x",
        "~nobody-here/x",
    ],
)
def test_a_mistyped_url_never_becomes_a_folder(team, typo):
    repo = team.founder()
    before = set(repo.path.iterdir())

    for failure in (repo.attempt("push", f"gitwal::{typo}", "main"), gitwal("init", typo, cwd=repo.path, check=False)):
        assert complaint(failure)

    assert set(repo.path.iterdir()) == before


def test_a_folder_with_a_colon_is_made_on_purpose_and_then_opens_either_way(team):
    repo = team.founder()

    repo.git("push", "gitwal::./me@host:x", "main")

    assert repo.id() in repo.git("ls-remote", "gitwal::me@host:x")
