"""Running `gitwal copy` again, and what a move can leave behind."""

import pytest

import packchain
from tests.support.git import Repo, complaint, gitwal, gitwal_json, remote_refs, run

LFS = {".gitattributes": "*.bin filter=lfs -text\n", "a.bin": "content"}


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_a_second_run_names_forced_and_dropped_refs_and_follows_them_when_told_to(team, engine):
    source = Repo.init(team.root / "source")
    source.commit(), source.commit()
    for ref in ("refs/pull/1/merge", "refs/heads/fix", "refs/tags/v1"):
        source.git("update-ref", ref, "main")
    gitwal("copy", source.path, f"{team.folder}?engine={engine}")
    copied = source.refs()
    source.git("update-ref", "refs/pull/1/merge", "main~1")
    source.git("tag", "-f", "v1", "main~1")
    source.git("branch", "-m", "fix", "fix/login")
    source.git("branch", "-m", "main", "trunk")

    refusal = complaint(gitwal("copy", source.path, team.folder, check=False))

    assert all(name in refusal for name in copied) and "--force" in refusal and remote_refs(team.url) == copied
    report = gitwal_json("copy", "--force", source.path, team.folder)
    assert report["forced"] == ["refs/pull/1/merge", "refs/tags/v1"]
    assert report["dropped"] == ["refs/heads/fix", "refs/heads/main"]
    assert team.audit() == source.refs() and packchain.status(team.url).settings.head == "refs/heads/trunk"


def test_a_detached_head_is_told_of_if_its_commit_is_left_behind(team):
    source = Repo.init(team.root / "source")
    source.commit(), source.commit()
    source.git("branch", "other")
    source.git("switch", "-q", "--detach", "main~1")
    assert "gitwal set-head" in gitwal("copy", source.path, team.folder).stderr
    stray = source.commit()

    assert f"git branch NAME {stray[:12]}" in gitwal("copy", "-q", source.path, team.folder).stderr

    assert team.audit() == source.refs() and team.clone().id() == source.id("main")


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_copy_and_doctor_warn_of_an_lfsconfig_that_names_the_old_server(team, engine):
    run("git", "lfs", "install", "--skip-repo")
    source = Repo.init(team.root / "source")
    source.commit({**LFS, ".lfsconfig": "[lfs]\nurl = http://me:hunter2@127.0.0.1:9/old\n"})

    said = [gitwal("copy", source.path, f"{team.folder}?engine={engine}").stderr, gitwal("doctor", team.url).stderr]

    assert all(".lfsconfig of refs/heads/main sets lfs.url" in text and "hunter2" not in text for text in said)
    source.commit({".lfsconfig": None})
    assert gitwal("copy", source.path, team.folder).stderr == gitwal("doctor", team.url).stderr == ""


def test_copy_and_doctor_warn_of_a_left_over_lfsurl_in_the_clone(team):
    source = Repo.init(team.root / "source")
    source.commit()
    clone = Repo.clone(source.path, team.root / "clone")
    clone.git("remote", "add", "unrelated", "http://127.0.0.1:9/unrelated")
    for remote in ("origin", "unrelated"):
        clone.git("config", f"remote.{remote}.lfsurl", "http://127.0.0.1:9/old")

    said = [gitwal("copy", "origin", team.folder, cwd=clone.path).stderr]
    clone.git("remote", "set-url", "origin", team.url)
    said.append(gitwal("doctor", cwd=clone.path).stderr)

    assert all("git config --unset remote.origin.lfsurl" in text and "unrelated" not in text for text in said)


def test_a_url_is_rewritten_once_and_takes_no_lfs_server_from_the_clone(team):
    run("git", "lfs", "install", "--skip-repo")
    (team.root / "git").mkdir()
    source = Repo.init(team.root / "git" / "source")
    source.commit(LFS)
    run("git", "config", "--global", f"url.{team.root.as_uri()}/git/.insteadOf", f"{team.root.as_uri()}/")
    unrelated = Repo.init(team.root / "unrelated")
    unrelated.git("config", "lfs.url", "http://127.0.0.1:9/unrelated")

    assert gitwal("copy", f"{team.root.as_uri()}/source", team.folder, cwd=unrelated.path).stderr == ""

    assert remote_refs(team.url) == source.refs()


@pytest.mark.parametrize(("option", "kind"), [("--depth=1", "shallow"), ("--filter=blob:none", "partial")])
def test_a_source_that_lacks_history_is_refused_before_the_target_is_made(team, option, kind):
    whole = Repo.init(team.root / "whole")
    whole.commit(), whole.commit()
    whole.git("config", "uploadpack.allowFilter", "true")
    source = Repo.clone(whole.path.as_uri(), team.root / "source", "--bare", option)

    with pytest.raises(packchain.Refused, match=f"is a {kind} clone"):
        packchain.copy(source.path, team.folder)

    assert not (team.folder / "state.yaml").exists()


def test_refs_that_a_local_source_hides_are_named(team):
    source = Repo.init(team.root / "source")
    source.git("update-ref", "refs/keep/one", source.commit())
    source.git("config", "transfer.hideRefs", "refs/keep")

    assert "does not offer refs/keep/one," in gitwal("copy", "-q", source.path, team.folder).stderr


def test_a_second_run_gives_nothing_to_a_member_whom_the_source_has_removed(team, monkeypatch):
    key, target = team.root / "me.key", team.root / "target"
    packchain.keygen(key, personal=True)
    monkeypatch.setenv("GITWAL_KEY_FILE", str(key))
    repo = team.founder()
    packchain.key_add(team.url, "bob", packchain.keygen(team.root / "bob.key", personal=True))
    packchain.copy(team.url, target)
    before = remote_refs(f"gitwal::{target}")
    packchain.key_remove(team.url, "bob")
    packchain.key_add(team.url, "carol", packchain.keygen(team.root / "carol.key", personal=True))
    repo.commit_and_push()

    with pytest.raises(packchain.Refused, match=r"source does not have \(bob\)"):
        packchain.copy(team.url, target, force=True)

    assert remote_refs(f"gitwal::{target}") == before
    packchain.key_remove(target, "bob")
    assert "lacks members that the source has (carol)" in gitwal("copy", team.url, target).stderr
    assert remote_refs(f"gitwal::{target}") == remote_refs(team.url)
