"""Who sees what, and the pages behind a proxy."""

from functools import partial

import packchain
from tests.support.gateway import Gateway
from tests.support.git import Repo
from tests.support.pages import get
from tests.support.services import eventually


def test_every_page_under_each_kind_of_token(tmp_path):
    place = tmp_path / "place"
    place.mkdir()
    repo = Repo.init(tmp_path / "work", origin=f"gitwal::{place}/open")
    id = repo.commit_and_push({"a": "one\n"})
    repo.push("main:other")
    repo.push(":other")
    for name in ("team/app", "secret"):
        packchain.copy(place / "open", place / name)
    (place / "team/link").symlink_to(place / "secret")
    views = ("tree/main", "blob/main/a", "raw/main/a", "commits/main", f"commit/{id}", f"commit/{id}.diff")
    pages = ("", "/", *(f"/-/{view}" for view in (*views, "refs", "activity")))

    users = tmp_path / "users"
    everything = {"open", "team/app", "secret", "team/link"}
    readable_by = {
        None: {"open"},
        packchain.token(users, "reader"): everything,
        packchain.token(users, "pusher", write=True, refs=["ci/*"]): everything,
        packchain.token(users, "team", remotes=["team/*"]): {"open", "team/app"},
    }
    refused = ["wrong", packchain.token(users, "late", expires=0.001), packchain.token(users, "gone")]
    packchain.revoke(users, "gone")
    eventually(lambda: packchain.tokens(users, "late")[0].expired)

    with Gateway(place, tmp_path, "--public=open", users=users) as gateway:
        ask = partial(get, gateway.port)
        for token, readable in readable_by.items():
            listed = {link.strip("/") for link in ask("/", token).links} & everything
            assert listed == readable - {"team/link"}
            for page in pages:
                missing = ask(f"/team/missing{page}", token)
                assert missing.status == (404 if token else 401)
                for name in everything:
                    reply = ask(f"/{name}{page}", token)
                    assert str(place).encode() not in reply.body
                    if name in readable:
                        assert reply.status == (200 if page else 302), (token, name, page)
                    else:
                        assert (reply.status, reply.body) == (missing.status, missing.body), (token, name, page)
        for token in refused:
            assert {ask(path, token).status for path in ("/", *(f"/open{page}" for page in pages))} == {401}

        assert ask("/open/-/activity").commands == ["gitwal restore PLACE/open refs/heads/other --to 2"]
        assert "/?login=1" in ask("/").links
        assert ask("/?login=1").headers["WWW-Authenticate"].startswith("Basic")
        assert ask("/secret/").headers["WWW-Authenticate"].startswith("Basic")
        assert "Signed in as writer" in ask("/?login=1", gateway.token).text


def test_without_users_no_page_is_served_through_a_proxy_or_under_another_name(site):
    for headers in ({"X-Forwarded-For": "127.0.0.1"}, {"Host": "example.invalid"}):
        assert {site.get(path, headers=headers).status for path in ("/", "/app/", "/app/-/raw/main/script")} == {403}


def test_links_keep_the_sub_path_of_a_proxy(site, tmp_path):
    def check(ask):
        for path in ("/", "/app/", "/app/-/commit/main", "/app/-/activity", "/missing/"):
            page = ask(path)
            urls = [*page.links, *page.values("link", "href"), *page.values("img", "src")]
            assert all(url.startswith("/git/") for url in urls if url.startswith("/") and url[1:2] != "/"), path
        assert ask("/app/").commands == ["git clone https://example.invalid/git/app"]
        assert ask("/app").headers["Location"] == "/git/app/"

    with Gateway(site.place, tmp_path, "--public=*", "--public-url=https://example.invalid/git/") as gateway:
        check(partial(get, gateway.port))
    forwarded = {"X-Forwarded-Prefix": "/git", "X-Forwarded-Proto": "https", "X-Forwarded-Host": "example.invalid"}
    with Gateway(site.place, tmp_path, "--public=*") as gateway:
        check(partial(get, gateway.port, headers=forwarded))
