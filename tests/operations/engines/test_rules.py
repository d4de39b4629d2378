"""The rules that surround a push hold on every way in (the helper, the gateway and `copy`), on both engines."""

import hashlib
import shutil
import zipfile

import pytest

import packchain
from packchain.api.sessions import engine_on
from packchain.operations.compact.policy import DUE_SEGMENTS
from tests.support.gateway import Gateway
from tests.support.git import Repo, gitwal, noise, remote_refs, run
from tests.support.services import eventually
from tests.support.team import Team
from tests.support.users import push_in_process

MAIN = "refs/heads/main"
LFS = {".gitattributes": "*.bin filter=lfs -text\n"}
both_engines = pytest.mark.parametrize("engine", ["packchain", "bundle"])


class Helper:
    """Each way in has `send`, which makes the remote's branches those of a repository, and returns the process."""

    def __init__(self, place, folder, cleanup):
        self.address = f"{place}/remote"
        self.url = f"gitwal::{self.address}"

    def send(self, repo):
        return repo.attempt("push", "--force", "--prune", self.url, "refs/heads/*:refs/heads/*")


class ThroughGateway(Helper):
    def __init__(self, place, folder, cleanup):
        super().__init__(place, folder, cleanup)
        self._start = lambda: cleanup.enter_context(Gateway(place, folder, users=folder / "users"))

    def send(self, repo):
        gateway = self._start()  # For each push, since it reads the operator's git config once.
        return repo.attempt("push", "--force", "--prune", gateway.url(), "refs/heads/*:refs/heads/*")


class Copy(Helper):
    def send(self, repo):
        return gitwal("copy", "--force", repo.path, self.address, check=False)


@pytest.fixture(params=[Helper, ThroughGateway, Copy])
def way_to(request, tmp_path, cleanup):
    return lambda place: request.param(place, tmp_path, cleanup)


@pytest.fixture
def way(way_to, tmp_path):
    return way_to(tmp_path)


@pytest.fixture
def repo(tmp_path):
    run("git", "lfs", "install", "--skip-repo")
    run("git", "config", "--global", "lfs.locksverify", "false")
    return Repo.init(tmp_path / "work")


def sent(way, repo):
    result = way.send(repo)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


@both_engines
def test_a_prefixs_zip_follows_each_branch_and_holds_lfs_content(way_to, repo, s3, engine, tmp_path):
    way = way_to(s3.url)
    run("git", "config", "--global", f"gitwal.{s3.url}/.zip", "1")
    packchain.init(f"{way.address}?engine={engine}")
    repo.commit({**LFS, "a.bin": "large", "file": "one"})
    repo.git("branch", "side")
    sent(way, repo)
    repo.commit({"file": "two"})
    repo.git("branch", "-D", "side")

    sent(way, repo)

    files = Team(tmp_path, way.address).session().store.named_files()
    assert files.download(f"{MAIN}/repo.zip", str(tmp_path / "got.zip")) and not files.find("refs/heads/side/repo.zip")
    with zipfile.ZipFile(tmp_path / "got.zip") as archive:
        assert (archive.read("file"), archive.read("a.bin")) == (b"two", b"large")


@both_engines
def test_an_lfs_file_arrives_or_is_named(way, repo, engine, team):
    packchain.init(f"{way.address}?engine={engine}")
    repo.commit({**LFS, "a.bin": "arrives"})
    sent(way, repo)
    repo.commit({"b.bin": "is lost"})
    shutil.rmtree(repo.path / ".git/lfs")
    (repo.path / ".git/hooks/pre-push").unlink()  # As when git-lfs takes the remote to have the file.

    result = way.send(repo)

    lost = hashlib.sha256(b"is lost").hexdigest()
    assert remote_refs(way.url)[MAIN] == repo.id()
    assert f"the LFS file {lost}" in result.stderr or "did not give 1 LFS file" in result.stdout
    report = packchain.doctor(way.address, full=True)
    assert (report.healthy, report.missing_lfs) == (False, (lost,))
    assert (team.clone(env={"GIT_LFS_SKIP_SMUDGE": "1"}).git("cat-file", "--filters", "HEAD:a.bin")) == "arrives"


@both_engines
def test_a_push_uploads_the_lfs_files_that_git_lfs_skips(repo, engine, team):
    packchain.init(f"{team.url}?engine={engine}")
    repo.commit({**LFS, "a.bin": "content"})

    repo.git("push", "--no-verify", team.url, "main")

    assert (team.clone().path / "a.bin").read_text() == "content"


@both_engines
def test_a_protected_branch_is_not_rewound(way, repo, engine):
    packchain.init(f"{way.address}?engine={engine}")
    repo.commit()
    tip = repo.commit()
    sent(way, repo)
    packchain.protect(way.address, "main")
    repo.git("reset", "-q", "--hard", "HEAD~")

    result = way.send(repo)

    assert result.returncode and "protected ref" in result.stderr and remote_refs(way.url) == {MAIN: tip}


@pytest.mark.parametrize("keeps_main", [True, False])
def test_a_push_past_the_quota_leaves_head_and_its_branch(way, repo, team, keeps_main):
    tip = repo.commit()
    packchain.copy(repo.path, way.address)
    gitwal("quota", way.address, "30k")
    repo.git("branch", "--copy" if keeps_main else "--move", "large")
    repo.git("switch", "-q", "large")
    repo.commit({"file": noise(60_000)})

    result = way.send(repo)

    assert result.returncode and "over quota" in result.stderr and remote_refs(way.url) == {MAIN: tip}
    assert team.state().policy.head == MAIN


@both_engines
def test_a_branch_gives_way_to_one_beneath_it_and_a_protected_one_stays(way, repo, engine):
    repo.commit()
    repo.git("branch", "fix")
    packchain.copy(repo.path, f"{way.address}?engine={engine}")
    repo.git("branch", "--move", "fix", "fix/login")
    sent(way, repo)
    packchain.protect(way.address, "fix/login")
    repo.git("branch", "-D", "fix/login")

    result = way.send(repo)

    assert result.returncode and "protected ref" in result.stderr
    assert remote_refs(way.url).keys() == {MAIN, "refs/heads/fix/login"}


def test_the_pusher_hears_that_compaction_is_due_or_it_is_done(way, repo, team):
    for _ in range(DUE_SEGMENTS):
        repo.commit()
        push_in_process(team, repo, "main")
    repo.commit()
    assert "this remote is due for compaction" in sent(way, repo)

    run("git", "config", "--global", "gitwal.autoMaintain", "true")
    repo.commit()
    sent(way, repo)
    eventually(lambda: packchain.status(way.address).segments.objects < DUE_SEGMENTS)


def test_no_zip_is_written_to_an_encrypted_remote(way_to, repo, s3, tmp_path):
    way = way_to(s3.url)
    packchain.keygen(tmp_path / "key")
    run("git", "config", "--global", "gitwal.keyFile", tmp_path / "key")
    packchain.init(way.address, encrypt=True)
    run("git", "config", "--global", f"gitwal.{s3.url}/.zip", "1")
    repo.commit()

    result = way.send(repo)

    assert result.returncode and "in the clear" in result.stderr and remote_refs(way.url) == {}


def test_the_store_itself_refuses_a_named_file_on_an_encrypted_remote(team, tmp_path):
    packchain.keygen(tmp_path / "key")
    run("git", "config", "--global", "gitwal.keyFile", tmp_path / "key")
    packchain.init(team.url, encrypt=True)
    before = team.files()
    with engine_on(team.url, None) as engine:
        files = engine.session.store.named_files()
        for write in (files.write, files.create, files.upload):
            with pytest.raises(packchain.EncryptionError, match="in the clear"):
                write("name", b"plain")
    assert team.files() == before


def test_a_replica_takes_nothing(way, repo, tmp_path):
    repo.commit()
    packchain.copy(repo.path, tmp_path / "source")
    packchain.replicate(tmp_path / "source", way.address)
    before = remote_refs(way.url)
    repo.commit()

    result = way.send(repo)

    assert result.returncode and "is a replica of" in result.stderr and remote_refs(way.url) == before
