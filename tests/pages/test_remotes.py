"""Each kind of remote gets sensible pages."""

import shutil

import pytest

import packchain
from tests.support.gateway import Gateway
from tests.support.git import Repo, gitwal
from tests.support.pages import get
from tests.support.services import eventually

PAGES = ("", "-/tree/main", "-/blob/main/a", "-/raw/main/a", "-/commits/main", "-/commit/main", "-/refs", "-/activity")


def statuses(get):
    return {get(path).status for path in PAGES}


@pytest.mark.parametrize("options", ["", "?engine=bundle"])
def test_an_empty_remote_says_how_to_push(remote, options):
    packchain.init(f"{remote.folder}{options}")
    page = remote.get()
    assert "This remote is empty" in page.text and "git push -u origin HEAD" in page.text
    assert [remote.get(path).status for path in ("-/commits", "-/refs", "-/activity")] == [200] * 3
    assert remote.get("-/tree/main").status == 404


def test_a_remote_of_bundles_is_read_through_its_mirror(remote):
    remote.git("remote", "set-url", "origin", f"gitwal::{remote.folder}?engine=bundle")
    first = remote.commit({"a": "one\n", "docs/README": "Read me\n"})
    second = remote.commit({"a": "two\n"})
    remote.git("tag", "-am", "tag", "v1", first)
    remote.push("main", "v1")
    assert statuses(remote.get) == {200}
    assert "Read me" in remote.get("-/tree/main/docs").text
    assert [remote.get(f"-/raw/{rev}/a").body for rev in ("v1", "main~1", second[:7])] == [b"one\n", b"one\n", b"two\n"]
    assert "keeps no log" in remote.get("-/activity").text
    assert {remote.get(f"-/tree/{path}").status for path in ("main/b", "main/a/b", "--all", "main~5", "0000")} == {404}

    remote.push(f"+{first}:refs/heads/main")
    assert remote.get(f"-/raw/{second}/a").status == 404


def test_sha256(remote, tmp_path):
    repo = Repo.init(tmp_path / "long", "--object-format=sha256", origin=f"gitwal::{remote.folder}")
    id = repo.commit_and_push({"a": "one\n"})
    assert statuses(remote.get) == {200}
    assert "1 file changed" in remote.get(f"-/commit/{id}").text


def test_a_remote_with_only_a_tag_shows_that(remote):
    remote.commit({"a": "one\n"})
    remote.push("HEAD:refs/tags/v1")
    assert f"{remote.root}-/blob/v1/a" in remote.get().links


def test_a_replica_points_to_its_source_for_changes(remote, site):
    first = remote.commit_and_push({"a": "one\n"})
    remote.commit_and_push()
    remote.push(f"+{first}:refs/heads/main")
    packchain.replicate(remote.folder, site.place / "replica")
    assert statuses(lambda path: site.get(f"/replica/{path}")) == {200}
    page = site.get("/replica/-/activity")
    assert "can be restored on this replica's source" in page.text and "This is a replica of" in page.text
    assert page.commands == []


def test_an_encrypted_remote_needs_the_gateway_to_have_the_key(remote, site, tmp_path, monkeypatch):
    packchain.keygen(tmp_path / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    remote.commit_and_push({"a": "hunter2\n"})
    assert statuses(remote.get) == {503}
    assert "This remote is encrypted" in remote.get().text

    with Gateway(remote.folder, tmp_path) as gateway:  # Here the place is the remote itself.
        assert statuses(lambda path: get(gateway.port, f"/{path}")) == {200}
        assert "hunter2" in get(gateway.port, "/-/blob/main/a").text
        assert "/-/blob/main/a" in get(gateway.port, "/").links


def test_activity_says_who_was_added_and_removed(remote, tmp_path, monkeypatch):
    gitwal("keygen", "--personal", tmp_path / "key")
    (tmp_path / "bob.pub").write_text(gitwal("keygen", "--personal", tmp_path / "bob").stdout.splitlines()[-1])
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    remote.commit_and_push({"a": "1\n"})
    gitwal("key", "add", remote.folder, "bob", tmp_path / "bob.pub")
    gitwal("key", "remove", remote.folder, "bob")
    with Gateway(remote.folder, tmp_path) as gateway:
        text = get(gateway.port, "/-/activity").text
    assert "added a member" in text and "removed a member" in text and text.count("Member: bob") == 2


def test_a_damaged_remote_says_so_and_shows_what_is_left(remote, site):
    remote.commit_and_push({"a": "one\n"})
    lost = remote.folder.with_name("lost")
    shutil.copytree(remote.folder, lost)
    for file in (remote.folder / "objects").iterdir():
        file.unlink()
    for path in PAGES[:-2]:
        page = remote.get(path)
        assert (page.status, "This remote is damaged" in page.text) == (503, True)
        assert str(site.place) not in page.html
    assert "main default" in remote.get("-/refs").text
    assert f"gitwal doctor {remote.folder}" in remote.get("-/activity").commands

    (lost / "state.yaml").write_text("garbled: [")
    assert "This remote is damaged" in site.get("/lost/").text
    assert {"/lost/", "/app/"} <= set(site.get("/").links)
    eventually(lambda: "state.yaml" in site.gateway.log())


def test_the_first_page_on_a_bucket_costs_a_few_requests(s3, tmp_path):
    Repo.init(tmp_path / "work", origin=f"gitwal::{s3.url}/team/app").commit_and_push({"README.md": "Hello\n"}, times=2)
    meter = s3.meter()
    with Gateway(s3.url, tmp_path) as gateway:
        assert "Hello" in get(gateway.port, "/team/app/").text
        assert meter.take().requests <= 6
        assert "/team/app/" in get(gateway.port, "/").links
