"""Which of the operator's git settings count in the gateway."""

import hashlib

import pytest

import packchain
from tests.support.gateway import Gateway, install_hook
from tests.support.git import Repo, remote_refs

PRIVATE = b"the operator's own file"
PRIVATE_ID = hashlib.sha256(PRIVATE).hexdigest()
SETTINGS = """\
[user]
name = Operator
[lfs]
storage = {home}/lfs
[core]
hooksPath = {home}/hooks
attributesFile = {home}/attributes
[transfer]
hideRefs = refs/heads
fsckObjects = true
[fetch]
fsckObjects = true
[uploadpack]
hideRefs = refs/tags
packObjectsHook = false
[receive]
procReceiveRefs = refs/heads
updateServerInfo = true
"""


@pytest.fixture
def operator(tmp_path):
    """The operator's home, which is not that of the clients."""
    home = tmp_path / "operator"
    stored = home / "lfs/objects" / PRIVATE_ID[:2] / PRIVATE_ID[2:4] / PRIVATE_ID
    stored.parent.mkdir(parents=True)
    stored.write_bytes(PRIVATE)
    for name in ("pre-receive", "reference-transaction", "post-update"):
        install_hook(home / "hooks", name, f"touch {home}/ran; exit 1")
    (home / "attributes").write_text("* export-ignore -delta\n")
    (home / ".gitconfig").write_text(SETTINGS.format(home=home))
    return home


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def flawed_commit(repo):
    """A commit on top of HEAD whose author has no email."""
    text = f"tree {repo.id('HEAD^{tree}')}\nparent {repo.id()}\nauthor A 1 +0000\ncommitter A <a@b> 1 +0000\n\nflaw\n"
    id = repo.git("hash-object", "-t", "commit", "-w", "--literally", "--stdin", input=text)
    repo.git("update-ref", "HEAD", id)
    return id


def test_only_hooks_see_the_operators_settings_and_the_home_is_unchanged(team, tmp_path, operator):
    repo = team.founder()
    flawed_commit(repo)
    repo.git("tag", "v1")
    repo.push("main", "v1")
    for name in ("pre-receive", "update", "post-receive"):
        install_hook(tmp_path / "hooks", name, f'echo "{name} as $(git config user.name)"')
    before = contents(operator)

    options = ("--hooks", tmp_path / "hooks")
    with Gateway(tmp_path, tmp_path, *options, users=tmp_path / "users", env={"HOME": operator}) as gateway:
        assert remote_refs(gateway.url()) == remote_refs(team.url)
        clone = Repo.clone(gateway.url(), tmp_path / "served")
        clone.commit({"a.bin": f"version https://git-lfs.github.com/spec/v1\noid sha256:{PRIVATE_ID}\nsize 23\n"})
        said = clone.push().stderr

    assert all(f"{name} as Operator" in said for name in ("pre-receive", "update", "post-receive"))
    assert f"warning: the LFS file {PRIVATE_ID}" in said and team.state().lfs is None
    assert packchain.log(team.url)[0].who == "writer"
    assert contents(operator) == before


def test_the_operators_rules_for_pushes_hold(team, tmp_path, operator):
    repo = team.founder(pushes=2)
    repo.push("main:side")
    config = operator / ".gitconfig"
    config.write_text("[receive]\nfsckObjects\ndenyDeletes\ndenyNonFastForwards\nhideRefs=refs/a\nhideRefs=refs/b\n")
    refs = remote_refs(team.url)

    with Gateway(tmp_path, tmp_path, users=tmp_path / "users", env={"HOME": operator}) as gateway:

        def refusal(refspec):
            return repo.attempt("push", gateway.url(), refspec).stderr

        assert "deletion prohibited" in refusal(":side")
        assert "non-fast-forward" in refusal("+main~1:main")
        assert "hidden ref" in refusal("main:refs/a/x")
        flawed = flawed_commit(repo)
        assert "missingEmail" in refusal("main")
        config.write_text("[receive\n")
        assert repo.attempt("push", gateway.url(), "main").returncode
        assert remote_refs(team.url) == refs

        config.write_text('[receive]\nfsckObjects\n[receive "fsck"]\nmissingEmail = ignore\n')
        repo.git("push", gateway.url(), "main")
    assert remote_refs(team.url)["refs/heads/main"] == flawed
