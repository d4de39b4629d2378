"""Where a user's key comes from."""

import pytest

import packchain
from tests.support.git import Repo, complaint, gitwal, run

NO_KEY = {"GITWAL_KEY_FILE": ""}


@pytest.mark.parametrize(
    "spelling", [str, lambda text: text.replace("\n", "\r\n"), lambda text: text.replace("\n", " ")]
)
def test_a_key_in_the_environment_opens_the_remote_and_is_never_shown(team, members, person, spelling):
    carol = person("carol", "-t", "ed25519")
    packchain.key_add(team.url, "carol", carol.public)
    for key in (carol.key, members.bob.key):
        text = key.read_text()
        listed = run("git", "ls-remote", team.url, env={"GITWAL_KEY": spelling(text), "GITWAL_TRACE": "1"})
        assert "GITWAL_KEY is set" in listed.stderr and text.splitlines()[1][-20:] not in listed.stderr


def test_a_bad_key_in_the_environment_is_named_and_not_shown(team, members):
    cut = members.bob.key.read_text()[:-10]
    sentence = complaint(run("git", "ls-remote", team.url, env={"GITWAL_KEY": cut}, check=False))
    assert "the key in GITWAL_KEY is cut short" in sentence and cut[-20:] not in sentence


def test_a_hook_of_watch_does_not_get_the_key(team, members, tmp_path):
    watch = ("watch", team.url, "--once", "--cursor", tmp_path / "cursor", "--exec", "env")
    gitwal(*watch)
    members.repo.commit_and_push()
    result = gitwal(*watch, env={"GITWAL_KEY": members.bob.key.read_text()})
    assert "GITWAL_SEQUENCE" in result.stdout + result.stderr and "AGE-SECRET" not in result.stdout + result.stderr


def test_unusable_private_keys_are_explained(team, members, tmp_path):
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "passphrase", "-f", tmp_path / "locked")
    run("ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-f", tmp_path / "ecdsa")
    for name, expected in ("locked", "has a passphrase"), ("ecdsa", "cannot decrypt"), ("ecdsa.pub", "is a public key"):
        with pytest.raises(packchain.EncryptionError, match=expected):
            packchain.status(team.url, key_file=tmp_path / name)


def test_a_key_command_does_not_read_gits_stream_and_runs_only_when_needed(team, members, tmp_path):
    run("git", "config", "--global", "gitwal.keyCommand", f"cat >>{tmp_path}/input; cat {members.bob.key}")
    packchain.init(tmp_path / "plain")
    run("git", "ls-remote", f"gitwal::{tmp_path}/plain", env=NO_KEY)
    assert not (tmp_path / "input").exists()

    clone = team.clone(env=NO_KEY)
    clone.commit()
    clone.run("push", env=NO_KEY)

    assert (tmp_path / "input").read_text() == ""
    clone.git("config", "gitwal.keyCommand", f"cat {members.bob.key}; exit 3; true")
    failed = clone.attempt("fetch", env=NO_KEY)
    assert "failed with status 3" in complaint(failed) and "AGE-SECRET" not in failed.stderr


def test_a_key_command_is_not_taken_from_the_work_tree(team, members, tmp_path):
    repo, section = members.repo, f"[gitwal]\nkeyCommand = touch {tmp_path}/ran\n"
    repo.commit({".gitconfig": section})
    repo.git("config", "include.path", "../.gitconfig")
    repo.git("worktree", "add", tmp_path / "linked")
    for folder in (repo.path, repo.path / ".git", tmp_path / "linked"):
        assert "is not run" in complaint(run("git", "-C", folder, "fetch", env=NO_KEY, check=False))

    repo.git("config", "--unset", "include.path")
    bare = Repo.init(repo.path / "embedded", "--bare")
    (bare.path / "config").write_text((bare.path / "config").read_text() + section)
    repo.commit()
    assert "is not run" in complaint(bare.attempt("ls-remote", team.url, env=NO_KEY))
    bare.git("config", "--unset", "gitwal.keyCommand")
    bare.git("config", "include.path", "../.gitconfig")
    assert "is not run" in complaint(bare.attempt("ls-remote", team.url, env=NO_KEY))
    assert not (tmp_path / "ran").exists()


def test_a_key_command_runs_in_ordinary_set_ups(team, members, home, tmp_path):
    command = f"cat {members.bob.key}"
    run("git", "config", "--global", "gitwal.keyCommand", command)
    run("git", "init", home)  # Someone keeps their home in git.
    run("git", "clone", "--bare", team.url, "bare.git", cwd=home, env=NO_KEY)
    members.repo.git("worktree", "add", tmp_path / "linked")
    for folder in (home / "bare.git", tmp_path / "linked"):
        run("git", "-C", folder, "config", "gitwal.keyCommand", command)
    for folder in (home, home / "bare.git", tmp_path / "linked"):
        assert "refs/heads/main" in run("git", "-C", folder, "ls-remote", team.url, env=NO_KEY).stdout


def test_a_key_in_place_of_a_command_is_not_shown(team, members):
    secret = members.bob.key.read_text().split()[-1]
    failed = run("git", "-c", f"gitwal.keyCommand={secret}", "ls-remote", team.url, env=NO_KEY, check=False)
    assert "holds a key in place of a command" in complaint(failed) and secret not in failed.stderr


def test_each_folder_has_its_own_key_and_the_longest_prefix_wins(home, tmp_path):
    keys = {}
    for prefix in ("place", "place/team", "place/team-b"):
        keys[prefix] = tmp_path / f"{len(keys)}.key"
        packchain.keygen(keys[prefix])
        run("git", "config", "--global", f"gitwal.{tmp_path / prefix}.keyFile", keys[prefix])

    for prefix, key in keys.items():
        created = gitwal("init", "--encrypt", tmp_path / prefix / "remote")
        assert "no effect" not in created.stderr
        assert packchain.status(tmp_path / prefix / "remote", key_file=key).settings.encrypted
        gitwal("gc", tmp_path / prefix / "remote")


def test_a_buckets_prefix_has_its_own_key(s3, tmp_path):
    packchain.keygen(tmp_path / "key")
    run("git", "config", "--global", f"gitwal.{s3.url}.keyCommand", f"cat {tmp_path}/key")
    run("git", "config", "--global", "gitwal.keyFile", tmp_path / "absent")
    assert packchain.init(s3.url, encrypt=True).encrypted
