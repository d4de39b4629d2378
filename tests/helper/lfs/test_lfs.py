"""Git LFS through the real client, with no set-up beyond `git lfs install`."""

import hashlib
import shutil
import tarfile

import pytest

import packchain
from packchain.operations.lfs.upload import upload_files
from tests.support.git import Repo, gitwal, gitwal_json, noise, run
from tests.support.team import Team

ATTRIBUTES = {".gitattributes": "*.bin filter=lfs diff=lfs merge=lfs -text\n"}
LARGE, SMALL = noise(5 << 20), noise(100)


def content(repo, name):
    return (repo.path / name).read_bytes()


@pytest.mark.parametrize("store", ["directory", "s3", "encrypted"])
def test_a_file_survives_compaction_gc_and_a_fresh_clone(tmp_path, store, request, monkeypatch):
    team = Team(tmp_path, request.getfixturevalue("s3").url if store == "s3" else None)
    if store == "encrypted":
        packchain.keygen(tmp_path / "key")
        monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    team.founder(files={**ATTRIBUTES, "large.bin": LARGE, "small.bin": SMALL})
    team.maintain()
    packchain.gc(team.url, grace_hours=0, lfs=True)

    clone = team.clone()

    assert (content(clone, "large.bin"), content(clone, "small.bin")) == (LARGE, SMALL)
    assert int(clone.git("cat-file", "-s", "HEAD:large.bin")) < 200
    assert packchain.status(team.url).lfs == packchain.Amount(objects=2, bytes=len(LARGE) + len(SMALL))
    assert packchain.doctor(team.url, full=True).healthy


def test_an_older_clone_pulls_the_first_lfs_file(team):
    repo = team.founder()
    older = team.clone()
    repo.commit_and_push({**ATTRIBUTES, "a.bin": SMALL})

    older.git("pull")

    assert content(older, "a.bin") == SMALL


@pytest.mark.parametrize("origin", [False, True])
def test_a_push_to_a_bare_url_takes_its_files_along(team, origin):
    other = Repo.init(team.root / "other.git", "--bare")
    repo = Repo.init(team.root / "work", origin=origin and f"file://{other.path}")
    repo.commit({**ATTRIBUTES, "a.bin": SMALL})
    repo.git("push", "--mirror", team.url)

    assert content(team.clone(), "a.bin") == SMALL
    assert repo.git("remote") == ("origin" if origin else "")


def test_a_remote_of_the_global_config_gets_its_files(team):
    run("git", "config", "--global", "remote.backup.url", team.url)
    repo = Repo.init(team.root / "work")
    repo.commit({**ATTRIBUTES, "a.bin": SMALL})
    repo.git("push", "backup", "main")

    assert packchain.status(team.url).lfs.objects == 1 and not repo.git("status", "--short")


def test_each_push_url_gets_the_files(team):
    repo = team.repo()
    urls = [team.url, f"{team.url}-second"]
    for url in urls:
        repo.git("remote", "set-url", "--add", "--push", "origin", url)
    repo.commit_and_push({**ATTRIBUTES, "a.bin": SMALL})

    assert [packchain.status(url).lfs.objects for url in urls] == [1, 1]


def test_worktrees_and_submodules(team):
    repo = team.founder(files=ATTRIBUTES)
    repo.git("worktree", "add", "-b", "side", team.root / "tree")
    Repo(team.root / "tree").commit_and_push({"a.bin": SMALL})
    parent = Repo.init(team.root / "parent")
    parent.git("submodule", "add", "-b", "side", team.url, "sub")
    parent.commit()

    assert content(Repo.clone(parent.path, team.root / "copy", "--recurse-submodules"), "sub/a.bin") == SMALL


def test_another_remote_keeps_its_own_lfs(team):
    repo = team.founder(files={**ATTRIBUTES, "a.bin": SMALL})
    other = Repo.init(team.root / "other.git", "--bare")
    repo.git("remote", "add", "other", f"file://{other.path}")
    repo.commit({"b.bin": SMALL * 2})

    repo.git("push", "other", "main")

    assert len([path for path in (other.path / "lfs/objects").rglob("*") if path.is_file()]) == 2
    assert packchain.status(team.url).lfs.objects == 1


def test_many_files_go_up_together_and_come_back(team):
    files = {f"{number}.bin": noise(50, number) for number in range(40)}
    team.founder(files={**ATTRIBUTES, **files})

    clone = team.clone()

    assert {name: content(clone, name) for name in files} == files


def test_a_thousand_files_do_not_rewrite_a_whole_index(team):
    session = team.session()
    for number in range(1000):
        (team.root / "file").write_bytes(data := b"%d" % number)
        assert not upload_files(session, {hashlib.sha256(data).hexdigest(): team.root / "file"}).failures

    nodes = [path.stat().st_size for path in team.of_kind("lfs-index")]
    assert max(nodes) < 4000 and sum(nodes) < 2500 * 1000
    assert packchain.status(team.url).lfs.objects == 1000


def test_cat_and_archive_give_the_content_unless_asked(team):
    team.founder(files={**ATTRIBUTES, "a.bin": "the content\n"})

    assert gitwal("cat", team.url, "main:a.bin").stdout == "the content\n"
    assert gitwal("cat", "--lfs-pointers", team.url, "main:a.bin").stdout.startswith("version https://git-lfs")
    for options, start in (([], b"the content\n"), (["--lfs-pointers"], b"version ")):
        gitwal("archive", team.url, "main", "-o", "out.tar", *options)
        with tarfile.open("out.tar") as tar:
            assert tar.extractfile("a.bin").read().startswith(start)


def test_only_gc_with_lfs_drops_a_file_and_only_once_no_kept_commit_points_to_it(team):
    repo = team.founder(files={**ATTRIBUTES, "old.bin": SMALL})
    repo.commit_and_push({"old.bin": None})
    repo.git("switch", "-qc", "side")
    repo.commit_and_push({"large.bin": LARGE})
    repo.push(":side")

    assert packchain.gc(team.url, lfs=True).pruned_lfs.objects == 0
    team.maintain()
    assert team.stored_bytes() > len(LARGE)
    planned = gitwal_json("gc", "--lfs", "--grace-hours=0", "--dry-run", team.url)
    assert gitwal_json("gc", "--lfs", "--grace-hours=0", team.url) == [{**planned[0], "dry_run": False}]

    assert team.stored_bytes() < 20_000
    with packchain.open_remote(team.url) as remote:
        assert remote.read_blob(repo.id("main~1"), "old.bin") == SMALL


def test_a_push_brings_back_a_pruned_file_or_is_refused(team):
    repo = team.founder(files=ATTRIBUTES)
    repo.git("switch", "-qc", "side")
    repo.commit_and_push({"a.bin": SMALL})
    without_file = team.clone()
    repo.push(":side")
    packchain.gc(team.url, grace_hours=0, lfs=True)

    refusal = without_file.attempt("push", "--no-verify", "origin", "origin/side:refs/heads/side")
    assert "was pruned from the remote" in refusal.stderr and refusal.returncode
    repo.git("push", "--no-verify", "origin", "side")
    assert content(team.clone("-b", "side"), "a.bin") == SMALL


@pytest.mark.parametrize("kind", ["chunk", "lfs-file", "lfs-index", "state"])
def test_doctor_finds_and_mends_lfs_damage(team, kind):
    repo = team.founder(files={**ATTRIBUTES, "large.bin": LARGE})
    (team.folder / "state.yaml" if kind == "state" else team.of_kind(kind)[-1]).unlink()

    report = packchain.doctor(team.url)
    assert not report.healthy
    assert report.hurt_lfs == ((hashlib.sha256(LARGE).hexdigest(),) if kind in ("chunk", "lfs-file") else ())
    assert packchain.doctor(team.url, from_clone=repo.path, full=True).healthy
    assert content(team.clone(), "large.bin") == LARGE


@pytest.mark.parametrize("ending", ["another clone", "the chunk turns up", "forgotten"])
def test_a_file_that_a_repair_cannot_mend_stays_damage(team, ending):
    repo = team.founder(files={**ATTRIBUTES, "a.bin": noise(100_000)})
    (chunk,) = team.of_kind("chunk")
    chunk.rename(team.root / "aside")

    assert packchain.doctor(team.url, from_clone=team.clone("--bare").path).hurt_lfs
    if ending == "the chunk turns up":
        (team.root / "aside").rename(chunk)
    else:
        gitwal("doctor", "--yes", *(["--forget-lfs"] if ending == "forgotten" else ["--from", repo.path]), team.url)

    packchain.gc(team.url, grace_hours=0)
    report = packchain.doctor(team.url, full=True)
    assert report.healthy and len(report.doubts) == 1 - packchain.status(team.url).lfs.objects == (
        ending == "forgotten"
    )


def test_a_file_lost_with_the_state_is_named_and_comes_back_from_a_clone(team):
    repo = team.founder(files={**ATTRIBUTES, "a.bin": SMALL})
    team.of_kind("lfs-file")[0].unlink()
    (team.folder / "state.yaml").unlink()

    assert hashlib.sha256(SMALL).hexdigest() in packchain.doctor(team.url, repair=True, full=True).doubts[-1]
    assert not packchain.doctor(team.url, from_clone=repo.path).doubts
    assert content(team.clone(), "a.bin") == SMALL


def test_an_upload_counts_against_the_quota(team):
    repo = team.founder(files=ATTRIBUTES)
    packchain.quota(team.url, 1 << 20)
    repo.commit({"large.bin": LARGE})

    failure = repo.attempt("push", "origin", "main")

    assert failure.returncode and "over quota" in failure.stdout + failure.stderr
    assert team.stored_bytes() < 20_000


@pytest.mark.parametrize("backup_had_files", [True, False])
def test_after_a_restore_from_backup_a_push_brings_its_files_or_names_them(team, backup_had_files):
    repo = team.founder(files={**ATTRIBUTES, **({"old.bin": "old"} if backup_had_files else {})})
    shutil.copytree(team.folder, team.root / "backup")
    repo.commit_and_push({"new.bin": SMALL, "lost.bin": "lost"})
    oid = hashlib.sha256(b"lost").hexdigest()
    rescuer = team.clone()
    (repo.path / f".git/lfs/objects/{oid[:2]}/{oid[2:4]}/{oid}").unlink()
    shutil.rmtree(team.folder)
    (team.root / "backup").rename(team.folder)

    assert f"the LFS file {oid} is neither on the remote nor in this clone" in repo.push("main").stderr

    verdict = gitwal("doctor", "--full", team.url, check=False)
    assert verdict.returncode == 6 and "is missing 1 LFS file" in verdict.stdout.splitlines()[-1]
    assert "is healthy" in gitwal("doctor", "--yes", "--from", rescuer.path, team.url).stdout
    assert content(team.clone(), "new.bin") == SMALL


def test_the_verdict_names_files_that_live_elsewhere_or_were_given_up_and_calls_that_no_damage(team):
    repo = team.repo()
    repo.commit({**ATTRIBUTES, "a.bin": SMALL})
    repo.git("push", "origin", "main", env={"GIT_LFS_SKIP_PUSH": "1"})
    assert "is missing 1 LFS file" in gitwal("doctor", "--full", team.url).stdout
    repo.commit_and_push({"b.bin": "b"})
    assert not packchain.doctor(team.url, full=True).healthy

    assert "is missing 1 LFS file" in gitwal("doctor", "--yes", "--forget-lfs", team.url).stdout


@pytest.mark.parametrize("behind", [0, 1, 3])
def test_a_file_that_was_given_up_blocks_only_a_push_that_adds_a_pointer_to_it(team, behind):
    repo = team.founder(files={**ATTRIBUTES, "old.bin": noise(100_000)})
    pointer = repo.git("cat-file", "blob", "HEAD:old.bin") + "\n"
    repo.commit_and_push({"old.bin": None})
    team.of_kind("chunk")[0].unlink()
    packchain.doctor(team.url, forget_lfs=True)
    stale, other = team.clone(), team.clone()
    for _ in range(behind):
        other.commit_and_push()
    stale.commit()

    assert stale.run("push", "-q", "origin", "HEAD:refs/heads/text").stderr == ""

    stale.git("switch", "-q", "--orphan", "again")
    stale.commit({"again.bin": pointer})
    assert "was pruned from the remote" in stale.attempt("push", "--no-verify", "origin", "again").stderr
