"""What each token may do."""

import hashlib
import json
import time

import pytest

import packchain
from packchain.gateway.routes import ROUTES
from tests.support.gateway import LFS_JSON, Gateway, bearer, install_hook
from tests.support.git import Repo, complaint, gitwal, gitwal_json, remote_refs, run
from tests.support.servers import request
from tests.support.services import eventually
from tests.support.team import Team

CONTENT = b"an LFS file"
OID = hashlib.sha256(CONTENT).hexdigest()
REFS = "info/refs?service=git-upload-pack"


def batch(operation):
    return json.dumps({"operation": operation, "objects": [{"oid": OID, "size": len(CONTENT)}]})


def body_of(service):
    return {"Content-Type": f"application/x-git-{service}-request"}


# The route, the request, the right that it needs, and its status for a caller who has that right.
REQUESTS = [
    ("lfs-upload", ("PUT", f"info/lfs/objects/{OID}", {}, CONTENT), "write", 200),
    ("lfs-verify", ("POST", f"info/lfs/objects/{OID}/verify", LFS_JSON, b"{}"), "write", 200),
    ("lfs-batch", ("POST", "info/lfs/objects/batch", LFS_JSON, batch("upload")), "write", 200),
    ("lfs-batch", ("POST", "info/lfs/objects/batch", LFS_JSON, batch("download")), "read", 200),
    ("lfs-download", ("GET", f"info/lfs/objects/{OID}", {}, b""), "read", 200),
    ("lfs-download", ("HEAD", f"info/lfs/objects/{OID}", {}, b""), "read", 200),
    ("lfs-locks", ("GET", "info/lfs/locks", {}, b""), "read", 404),
    ("lfs-locks", ("POST", "info/lfs/locks/verify", LFS_JSON, b"{}"), "read", 404),
    ("fetch-refs", ("GET", REFS, {}, b""), "read", 200),
    ("push-refs", ("GET", "info/refs?service=git-receive-pack", {}, b""), "write", 200),
    ("unknown-service", ("GET", "info/refs?service=git-other", {}, b""), "read", 403),
    ("fetch", ("POST", "git-upload-pack", body_of("upload-pack"), b"0000"), "read", 200),
    ("push", ("POST", "git-receive-pack", body_of("receive-pack"), b"0000"), "write", 200),
]
# The options of each caller's token, and its right to `team/app`, `secret` and the public `open`.
CALLERS = {
    "writer": ({"write": True}, ("write", "write", "write")),
    "reader": ({}, ("read", "read", "read")),
    "team-writer": ({"write": True, "remotes": ["team/*"]}, ("write", None, "read")),
    "team-reader": ({"remotes": ["other", "team/*"]}, ("read", None, "read")),
    "anonymous": (None, (None, None, "read")),
}


@pytest.fixture
def place(tmp_path):
    folder = tmp_path / "place"
    (folder / "team").mkdir(parents=True)
    for name in ("team/app", "secret", "open"):
        packchain.init(folder / name)
    return folder


def ask(gateway, token, name, method="GET", path=REFS, headers=None, body=b""):
    """The status, the headers and the body of the reply."""
    reply = request(gateway.port, method, f"/{name}/{path}", bearer(token) | (headers or {}), body)
    return reply.status, [header for header in reply.getheaders() if header[0] != "Date"], reply.data


def test_the_whole_table_of_routes_and_rights(place, tmp_path):
    assert {row[0] for row in REQUESTS} | {"metrics"} == {route.name for route in ROUTES}
    users = tmp_path / "users"
    expired = packchain.token(users, "expired", write=True, expires=0.001)
    with Gateway(place, tmp_path, "--public=open", users=users) as gateway:
        for caller, (options, rights) in CALLERS.items():
            token = None if options is None else packchain.token(users, caller, **options)
            assert request(gateway.port, "GET", "/metrics", bearer(token)).status == (200 if token else 401)
            for route, asked, needed, allowed in REQUESTS:
                missing = ask(gateway, token, "team/missing", *asked)
                assert missing[0] == (404 if token else 401)
                for name, right in zip(("team/app", "secret", "open"), rights, strict=True):
                    reply = ask(gateway, token, name, *asked)
                    if right is None:
                        assert reply == missing, (caller, route, name)
                    elif right == "read" and needed == "write":
                        assert reply[0] == (403 if token else 401), (caller, route, name)
                    else:
                        assert reply[0] == allowed and reply != missing, (caller, route, name)

        for token in (expired, "wrong"):
            assert {ask(gateway, token, "open", *asked)[0] for _, asked, _, _ in REQUESTS} == {401}
            assert request(gateway.port, "GET", "/metrics", bearer(token)).status == 401
        assert request(gateway.port, "GET", "/healthz").status == 200


@pytest.mark.parametrize("scheme", ["file", "ssh"])
def test_rights_go_by_the_true_path(scheme, place, tmp_path, request):
    (place / "team/link").symlink_to(place / "secret")
    (place / "team/folder").symlink_to(place)
    (place / "team/app.git").symlink_to(place / "secret")
    (place / "alias").symlink_to(place / "team/app")
    packchain.init(tmp_path / "outside")
    (place / "team/out").symlink_to(tmp_path / "outside")
    Team(tmp_path, place / "secret").founder()
    (place / "broken").mkdir()
    (place / "broken/state.yaml").write_text("garbled")
    if scheme == "ssh":
        request.getfixturevalue("ssh")
        place = f"ssh://host{place}"

    token = packchain.token(tmp_path / "users", "ci", remotes="team/*")
    with Gateway(place, tmp_path, users=tmp_path / "users") as gateway:
        missing = ask(gateway, token, "team/missing")
        hidden = ("team/link", "team/link.git", "team/folder/secret", "team/out", "secret.git", "broken")
        for name in (*hidden, "team/../secret", "team/%2e%2e/secret", "team/..%2Fsecret", "team//link"):
            assert ask(gateway, token, name) == missing, name
        for name in ("alias", "team/app.git", "team/folder/team/app"):
            assert ask(gateway, token, name) == ask(gateway, token, "team/app"), name
        assert b"refs/heads/main" in ask(gateway, gateway.token, "team/link")[2]


def test_a_token_changes_only_its_refs_and_hooks_see_no_others(team, tmp_path):
    repo = team.founder()
    repo.push("main:kept")
    old = repo.id()
    new = repo.commit()
    token = gitwal("token", "--users", tmp_path / "users", "--write", "--ref", "refs/heads/ci/*", "ci").stdout.strip()
    install_hook(tmp_path / "hooks", "pre-receive", 'sed "s/.* /judging /"')
    with Gateway(tmp_path, tmp_path, "--hooks", tmp_path / "hooks", users=tmp_path / "users") as gateway:
        url = gateway.url(login=f"anyone:{token}")
        assert repo.attempt("push", "--atomic", url, "main:ci/atomic", "main").returncode
        said = repo.attempt("push", url, "main:ci/one", "main", ":kept", "main:refs/tags/ci/tag").stderr
    assert said.count("this token may not change this ref") == 3 and said.count("judging") == 1
    assert remote_refs(team.url) == {"refs/heads/main": old, "refs/heads/kept": old, "refs/heads/ci/one": new}
    assert packchain.log(team.url)[0].who == "ci"


def test_a_public_twin_never_stands_in_for_a_private_remote(tmp_path):
    public = Team(tmp_path / "a", tmp_path / "app").founder(files={"public": "1"})
    private = Team(tmp_path / "b", tmp_path / "app.git").founder(files={"private": "1"})
    with Gateway(tmp_path, tmp_path, "--public=app", users=tmp_path / "users") as gateway:
        anonymous = f"http://127.0.0.1:{gateway.port}"
        assert Repo.clone(f"{anonymous}/app", tmp_path / "clone").id() == public.id()
        assert run("git", "ls-remote", f"{anonymous}/app.git", check=False).returncode
        assert remote_refs(gateway.url("app.git")) == {"refs/heads/main": private.id()}


def test_public_without_users_serves_those_remotes_to_anyone_and_no_others(place, tmp_path):
    proxied = {"Host": "git.example", "X-Forwarded-For": "192.0.2.7"}
    with Gateway(place, tmp_path, "--public=op*") as gateway:
        assert ask(gateway, None, "open", headers=proxied)[0] == 200
        assert ask(gateway, None, "open", path="info/refs?service=git-receive-pack")[0] == 403
        assert ask(gateway, None, "secret") == ask(gateway, None, "opposite")


def test_tokens_are_listed_and_revoked_one_by_one_and_comments_survive(place, tmp_path):
    users = tmp_path / "users"
    by_hand = f"# the laptop\r\n\nalice  write {hashlib.sha256(b'old').hexdigest()}\n#limited to staff"
    users.write_bytes(by_hand.encode())
    limits = ("--remote", "a b%", "--remote", "/open/", "--ref", "ci/*", "--expires", "2d")
    new = gitwal_json("token", "--users", users, "--write", *limits, "alice")["token"]

    first, second = gitwal_json("token", "--users", users, "--list")
    assert (first["remotes"], first["expires"], first["write"]) == ([], None, True)
    assert (second["remotes"], second["refs"], second["expired"]) == (["a b%", "open"], ["ci/*"], False)
    assert packchain.tokens(users)[1].expires.timestamp() == pytest.approx(time.time() + 2 * 86400, abs=600)
    listing = gitwal("token", "--users", users, "--list", "--quiet").stdout
    assert second["id"] in listing and new not in listing

    with Gateway(place, tmp_path, "--users", users) as gateway:
        assert ask(gateway, new, "open")[0] == 200
        assert "no token" in complaint(gitwal("token", "--users", users, "--revoke", "--id=", "alice", check=False))
        assert gitwal_json("token", "--users", users, "--revoke", "--id", second["id"], "alice") == [second]
        assert (ask(gateway, new, "open")[0], ask(gateway, "old", "open")[0]) == (401, 200)
        assert users.read_bytes() == by_hand.encode() + b"\n"

        users.write_text(f"{by_hand}\n#:limited bob read {'0' * 64} unknown=1\n")
        assert ask(gateway, "old", "open")[0] == 503
        eventually(lambda: "line 5 of" in gateway.log())


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--ref main ci", "add --write"),
        ("--write --ref a..b ci", "no glob of refs"),
        ("--remote= ci", "no glob of remotes"),
        ("--expires 0d ci", "above zero"),
        ("--expires 99999y ci", "at most 100 years"),
        ("--id 12 ci", "add --revoke"),
        ("--revoke --remote app ci", "for a new token"),
        ("--write", "no user is named"),
    ],
)
def test_a_mistaken_token_command_makes_no_token(options, problem, tmp_path):
    assert problem in complaint(gitwal("token", "--users", tmp_path / "users", *options.split(), check=False))
    assert not list(tmp_path.iterdir())


def test_a_file_of_another_kind_is_left_alone(tmp_path):
    key = tmp_path / "key"
    packchain.keygen(key)
    before = key.read_bytes()
    for command in (("token", "alice"), ("serve", tmp_path)):
        said = complaint(gitwal(*command, "--users", key, check=False))
        assert said == f"gitwal: {key} is not a users file; name another with --users"
    assert key.read_bytes() == before


def test_release_1_1_refuses_a_limited_token_and_serves_the_others(place, tmp_path, release_1_1):
    users = tmp_path / "users"
    limits = ({"remotes": ["open"]}, {"refs": ["ci/*"]}, {"expires": 3600})
    limited = [packchain.token(users, "ci", write=True, **limit) for limit in limits]
    with Gateway(place, tmp_path, users=users, env=release_1_1) as gateway:
        assert gateway.ask("GET", "/metrics").status == 404
        assert ask(gateway, gateway.token, "open")[0] == 200
        assert [ask(gateway, token, "open")[0] for token in limited] == [401, 401, 401]

    theirs = run("gitwal", "token", "--users", users, "bob", env=release_1_1).stdout.strip()
    with Gateway(place, tmp_path, "--users", users) as gateway:
        assert ask(gateway, theirs, "secret")[0] == 200
        assert ask(gateway, limited[0], "secret")[0] == 401
