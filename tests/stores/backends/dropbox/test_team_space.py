"""A business team whose shared folders lie in a team space, outside each member's own folder."""

import pytest

import packchain
from tests.support.fake_dropbox import HOME, SCOPES
from tests.support.git import Repo, complaint, remote_refs, run

URL = "dropbox:///team/project"
TEAM_SPACE, BOB_S_HOME = "7", "2"
AS_BOB = {"GITWAL_DROPBOX_TOKEN": "bob-s-token"}


@pytest.fixture
def server(dropbox):
    server = dropbox.server
    server.team_space = TEAM_SPACE
    server.tokens["bob-s-token"] = "valid"
    server.homes["bob-s-token"] = BOB_S_HOME
    server.plant("/Team/notes.txt", b"the team's folder", TEAM_SPACE)
    return server


def holders(server):
    """The namespaces that hold anything of the remote."""
    return {id for id, files in server.namespaces.items() if any("/project/" in path for path in files)}


@pytest.mark.parametrize("given", ["in the URL", "in git config"])
def test_members_share_one_remote_with_root_team(given, server, tmp_path):
    url = f"gitwal::{URL}?root=team"
    if given == "in git config":
        url = f"gitwal::{URL}"
        run("git", "config", "--global", "gitwal.dropbox:///team.root", "team")
    repo = Repo.init(tmp_path / "repo")
    tip = repo.commit()

    repo.git("push", url, "main")
    repo.git("push", url, "main:bob", env=AS_BOB)

    assert remote_refs(url) == {"refs/heads/main": tip, "refs/heads/bob": tip}
    assert holders(server) == {TEAM_SPACE}
    assert packchain.status(url).settings.url == f"{URL}?root=team"
    assert [found.url for found in packchain.remotes("dropbox:///team?root=team")] == [f"{URL}?root=team"]


def test_a_teammate_who_leaves_out_root_team_is_told_of_it(server):
    packchain.init(f"{URL}?root=team")

    assert "add ?root=team if it is in a team space" in complaint(
        run("git", "ls-remote", f"gitwal::{URL}", check=False)
    )


@pytest.mark.parametrize("options", ["", "?engine=bundle"])
def test_a_private_remote_is_not_created_under_the_name_of_a_team_folder(options, server, tmp_path):
    repo = Repo.init(tmp_path / "repo")
    repo.commit()

    said = complaint(repo.attempt("push", f"gitwal::{URL}{options}", "main"))

    assert "your team space has the folder /team; add ?root=team" in said
    with pytest.raises(packchain.Refused, match="team space"):
        packchain.init(URL + options)
    assert holders(server) == set()


@pytest.mark.parametrize("options", ["", "?engine=bundle"])
def test_a_private_remote_that_exists_keeps_its_url(options, server, tmp_path):
    repo = Repo.init(tmp_path / "repo", origin=f"gitwal::{URL}{options}")
    server.team_space = None
    repo.commit_and_push()
    server.team_space = TEAM_SPACE
    server.requests.clear()

    repo.commit_and_push()

    assert holders(server) == {HOME}
    assert "users/get_current_account" not in server.routes()


@pytest.mark.parametrize("reason", ["root=home", "another folder", "no scope", "an app folder"])
def test_a_private_remote_is_created_where_it_is_meant_or_the_token_cannot_tell(reason, server):
    url = {"root=home": f"{URL}?root=home", "another folder": "dropbox:///mine/project"}.get(reason, URL)
    if reason == "no scope":
        server.scopes = SCOPES - {"account_info.read"}
    server.is_app_folder = reason == "an app folder"

    assert packchain.init(url).created
    assert holders(server) == {HOME}


def test_a_private_remote_can_be_copied_into_the_team_space(server, tmp_path):
    repo = Repo.init(tmp_path / "repo", origin=f"gitwal::{URL}?root=home")
    tip = repo.commit_and_push()

    packchain.copy(f"{URL}?root=home", f"{URL}?root=team")

    assert remote_refs(f"gitwal::{URL}?root=team") == {"refs/heads/main": tip}
    assert holders(server) == {HOME, TEAM_SPACE}


def test_a_clone_that_knew_the_private_remote_can_create_the_team_s(server, tmp_path):
    repo = Repo.init(tmp_path / "repo", origin=f"gitwal::{URL}?root=home")
    repo.commit_and_push()
    repo.git("remote", "set-url", "origin", f"gitwal::{URL}?root=team")

    repo.push("main")

    assert holders(server) == {HOME, TEAM_SPACE}


def test_root_team_never_falls_back_on_the_private_folder(server):
    server.scopes = SCOPES - {"account_info.read"}
    with pytest.raises(packchain.AccessDenied, match=r"lacks the permission account_info\.read"):
        packchain.init(f"{URL}?root=team")
    server.scopes, server.team_space = SCOPES, None
    with pytest.raises(packchain.InvalidInput, match="has no team space"):
        packchain.init(f"{URL}?root=team")
    with pytest.raises(packchain.InvalidInput, match="'teams' is no value for root"):
        packchain.init(f"{URL}?root=teams")
    assert holders(server) == set()


def test_a_team_space_that_gets_a_new_id_is_found_again(server, connect):
    store = connect(f"{URL}?root=team")
    store.swap_state(b"state", None)
    server.namespaces["8"] = server.namespaces.pop(TEAM_SPACE)
    server.team_space = "8"

    with pytest.raises(packchain.StoreUnavailable, match="has just changed"):
        store.read_state()
    assert store.read_state().data == b"state"
