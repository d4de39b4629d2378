"""`gitwal purge`."""

import hashlib
import zipfile
import zlib
from contextlib import suppress

import pytest
import zstandard

import packchain
from packchain.operations.refs import revive
from packchain.stores.wrappers.parallel import ParallelStore
from tests.support.git import Repo, complaint, gitwal, gitwal_json, noise, remote_refs, run
from tests.support.team import Team
from tests.support.terminal import answer_at_terminal

SECRET = b"PASSWORD=" + noise(40, 7).hex().encode()
DUMP = b"DUMP=" + noise(40, 8).hex().encode()
LFS = {".gitattributes": "*.bin filter=lfs -text\n"}


def traces(folder, secret):
    """The files that hold the secret, found without gitwal: as it is, in a zip, or deflated in a pack."""

    def inflations(data):
        for start in (at for at, byte in enumerate(data) if byte == 0x78):
            with suppress(zlib.error):
                yield zlib.decompressobj().decompress(data[start:])

    def contents(path):
        data = path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return [archive.read(name) for name in archive.namelist()]
        if data[8:].startswith(b"gitwal 1 "):
            data = zstandard.ZstdDecompressor().decompress(data[8 + int.from_bytes(data[4:8], "little") :])
        return [data, *inflations(data)]

    return [path for path in folder.rglob("*") if path.is_file() and any(secret in item for item in contents(path))]


def leak(team, files=None):
    """A repository that has pushed a secret on main. Returns it, and the commit."""
    repo = team.founder()
    return repo, repo.commit_and_push(files or {".env": SECRET})


def rewind(repo):
    repo.git("reset", "-q", "--hard", "HEAD~")
    repo.push("+main")


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_it_removes_the_commit_its_lfs_file_and_a_stale_zip(team, engine):
    run("git", "lfs", "install", "--skip-repo")
    packchain.init(f"{team.url}?engine={engine}")
    repo = team.founder(files={**LFS, "kept.bin": "kept"})
    commit = repo.commit({".env": SECRET, "dump.bin": DUMP})
    repo.git("push", f"{team.url}?zip=1", "main")
    rewind(repo)
    assert traces(team.folder, SECRET) and len(traces(team.folder, DUMP)) == 2

    said = gitwal("purge", "--yes", commit[:10], cwd=repo.path).stdout

    assert traces(team.folder, SECRET) == traces(team.folder, DUMP) == []
    assert all(words in said for words in ("repo.zip", "replicate --grace-hours 0", "old versions", "clone"))
    assert zipfile.ZipFile(team.folder / "refs/heads/main/repo.zip").read("kept.bin") == b"kept"
    assert team.audit() == {"refs/heads/main": repo.id()}
    assert gitwal_json("purge", "--yes", team.url, commit)["absent"] == [commit]


def test_it_names_every_ref_that_still_reaches_the_secret_and_changes_nothing(team):
    repo, commit = leak(team, {"conf/.env": SECRET})
    blob, tree = repo.id("HEAD:conf/.env"), repo.id("HEAD:conf")
    repo.git("tag", "-am", "release", "v1")
    repo.git("tag", "-am", "a file", "of-file", blob)
    repo.git("tag", "of-folder", tree)
    repo.commit({"conf/.env": None})
    repo.push("--tags", "HEAD:refs/pull/1/head", "HEAD~2:refs/heads/innocent")
    repo.git("reset", "-q", "--hard", "HEAD~2")
    repo.push("+main")
    packchain.protect(team.url, "v*")
    before = team.files()

    def reaching(id):
        result = gitwal("purge", "--yes", team.url, id, check=False)
        assert result.returncode == 9 and "gitwal unprotect" in result.stderr
        return complaint(result).removeprefix("gitwal: ").partition(" still reach")[0].split(", ")

    assert reaching(commit) == ["refs/pull/1/head", "refs/tags/v1"]
    assert reaching(blob) == ["refs/pull/1/head", "refs/tags/of-file", "refs/tags/of-folder", "refs/tags/v1"]
    assert reaching(repo.id("v1")) == ["refs/tags/v1"]
    assert team.files() == before


def test_an_lfs_file_is_named_by_its_own_id_or_by_its_pointer(team):
    run("git", "lfs", "install", "--skip-repo")
    repo, _ = leak(team, {**LFS, "dump.bin": DUMP})
    oid, pointer = hashlib.sha256(DUMP).hexdigest(), repo.id("HEAD:dump.bin")
    with pytest.raises(packchain.Refused, match="refs/heads/main still reaches"):
        packchain.purge(team.url, [oid])
    rewind(repo)

    assert packchain.purge(team.url, [pointer, f"sha256:{oid}"]).found == tuple(sorted([pointer, oid]))

    assert traces(team.folder, DUMP) == []


def test_a_file_that_a_rebased_copy_keeps_is_named(team):
    repo, commit = leak(team)
    repo.git("commit", "-q", "--amend", "-m", "another commit with the same file")
    repo.push("+main")

    said = gitwal("purge", "--yes", team.url, commit).stdout

    assert f"{repo.id('HEAD:.env')} .env" in said


def test_it_says_that_undo_ends_and_goes_on_only_when_told_to(team):
    repo, commit = leak(team)
    rewind(repo)
    packchain.retention(team.url, 3600)
    before = team.files()

    assert "ends undo for every ref" in gitwal("purge", "--dry-run", team.url, commit).stdout
    assert "add --yes" in complaint(gitwal("purge", team.url, commit, check=False))
    declined = answer_at_terminal("n", "gitwal", "purge", team.url, commit)
    assert declined.returncode and "ends undo for every ref" in declined.stderr
    assert team.files() == before

    assert answer_at_terminal("y", "gitwal", "purge", team.url, commit).returncode == 0
    assert traces(team.folder, SECRET) == []


def test_a_wrong_id_does_not_end_undo(team):
    repo, commit = leak(team)
    rewind(repo)
    before = team.files()

    result = gitwal("purge", "--yes", team.url, "0123456789ab")

    assert "check the id" in result.stderr and "nothing was changed" in result.stdout
    assert "is not an id" in complaint(gitwal("purge", "--yes", team.url, "main", check=False))
    assert team.files() == before and packchain.restore(team.url, "main").new == commit


def test_a_purge_whose_deletions_failed_says_so_and_can_be_run_again(team, monkeypatch):
    repo, commit = leak(team)
    rewind(repo)

    def refuse(_store, _ids):
        raise packchain.AccessDenied("no right to delete")

    with monkeypatch.context() as patch, pytest.raises(packchain.StoreError, match="no right to delete"):
        patch.setattr(ParallelStore, "delete", refuse)
        packchain.purge(team.url, [commit])
    packchain.purge(team.url, [commit])
    assert traces(team.folder, SECRET) == []


def test_the_proof_does_not_take_the_stores_word_for_a_deletion(team, monkeypatch):
    repo, commit = leak(team)
    rewind(repo)
    monkeypatch.setattr(ParallelStore, "delete", lambda _store, _ids: None)
    with pytest.raises(packchain.StoreError, match=f"still stores {commit}"):
        packchain.purge(team.url, [commit])


def test_on_an_encrypted_bucket_and_its_replica(tmp_path, s3):
    packchain.keygen(tmp_path / "key")
    run("git", "config", "--global", "gitwal.keyFile", tmp_path / "key")
    team = Team(tmp_path, s3.url)
    repo, commit = leak(team)
    rewind(repo)
    packchain.replicate(s3.url, tmp_path / "replica")
    assert "replicate --grace-hours 0" in complaint(gitwal("purge", "-y", tmp_path / "replica", commit, check=False))

    assert "versioning" in gitwal("purge", "--yes", s3.url, commit).stdout
    gitwal("replicate", "--grace-hours", "0", s3.url, tmp_path / "replica")

    for address in (s3.url, tmp_path / "replica"):
        assert gitwal("cat", address, f"{commit}:.env", check=False).returncode == 10
    assert not Repo.clone(team.url, tmp_path / "after").has(commit)


@pytest.mark.parametrize("way", ["purge", "compact and gc"])
def test_a_restore_that_has_read_the_garbage_does_not_undo_a_purge(team, monkeypatch, way):
    repo, commit = leak(team)
    rewind(repo)
    team.weekly_job(1)  # The log no longer keeps the commit, so a restore copies it from the garbage.

    def purge_after_the_download(*arguments, append=revive.append):
        if traces(team.folder, SECRET):
            packchain.purge(team.url, [commit]) if way == "purge" else team.maintain()
        return append(*arguments)

    monkeypatch.setattr(revive, "append", purge_after_the_download)
    with pytest.raises(packchain.RefNotFound, match="gc has deleted since"):
        packchain.restore(team.url, "main")

    assert remote_refs(team.url) == {"refs/heads/main": repo.id()}


def test_a_restore_that_lands_during_a_purge_makes_it_fail(team):
    repo, commit = leak(team)
    rewind(repo)

    def restore_meanwhile(_plan):
        return packchain.restore(team.url, "main").new == commit

    with pytest.raises(packchain.Refused, match="refs/heads/main still reaches"):
        packchain.purge(team.url, [commit], confirm=restore_meanwhile)
    assert team.audit() == {"refs/heads/main": commit}


@pytest.mark.parametrize("engine", ["packchain", "bundle"])
def test_an_lfs_file_on_a_separate_remote_is_named_and_can_be_purged_there(team, engine):
    run("git", "lfs", "install", "--skip-repo")
    files = team.root / "files"
    packchain.init(f"{files}?engine={engine}")
    repo = team.repo()
    repo.git("config", "remote.origin.lfsurl", f"gitwal::{files}")
    repo.commit({**LFS, "kept.bin": SECRET})
    commit = repo.commit_and_push({"dump.bin": DUMP})
    rewind(repo)
    oid = hashlib.sha256(DUMP).hexdigest()

    assert any(oid in step for step in packchain.purge(team.url, [commit]).left_to_do)
    assert traces(files, DUMP)
    assert "has no commits" in gitwal("purge", "--yes", files, oid).stderr

    assert traces(files, SECRET) and not traces(files, DUMP)
