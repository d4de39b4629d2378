"""`cat`, `ls`, `archive` and `bundle`."""

import os
import stat
import subprocess
import tarfile
import zipfile

import pytest

import packchain
from tests.support.git import Repo, complaint, gitwal, gitwal_json, noise, remote_refs, run
from tests.support.team import Team

BINARY = noise(300_000) + b"\r\n\0"


@pytest.fixture
def repo(team):
    repo = team.founder(files={"src/a b:c.txt": "old\n", "src/deep/é": "", "binary": BINARY, "run": "#!/bin/sh\n"})
    repo.git("tag", "-m", "v1", "v1")
    (repo.path / "run").chmod(0o755)
    (repo.path / "link").symlink_to("src/deep")
    (repo.path / "module").mkdir()
    repo.git("update-index", "--add", "--cacheinfo", f"160000,{'7' * 40},module")
    repo.commit({"src/a b:c.txt": "new\n"})
    repo.push("main", "v1")
    return repo


def test_cat_gives_exact_bytes_at_any_kind_of_revision(team, repo):
    assert subprocess.check_output(["gitwal", "cat", team.url, "main:binary"]) == BINARY
    for rev, text in (("HEAD", "new"), ("refs/heads/main", "new"), ("v1", "old"), (repo.id("main~1"), "old")):
        assert gitwal("cat", team.url, f"{rev}:src/a b:c.txt").stdout == f"{text}\n"


@pytest.mark.parametrize(
    ("file", "code"), [("binary", 2), ("nope:run", 10), ("main:nope", 11), ("main:src", 12), ("main:module", 12)]
)
def test_cat_tells_its_failures_apart(team, repo, file, code):
    failure = gitwal("cat", team.url, file, check=False)

    assert complaint(failure) and (failure.returncode, failure.stdout) == (code, "")


def test_cat_is_quiet_on_a_closed_pipe(team, repo):
    result = run("bash", "-c", f"set -o pipefail; gitwal cat {team.url} main:binary | head -c 1 >/dev/null")

    assert result.stderr == ""


@pytest.mark.parametrize(("ours", "theirs"), [([], ["HEAD"]), (["-r"], ["-r", "HEAD"]), (["v1:src"], ["v1", "src/"])])
def test_ls_agrees_with_ls_tree(team, repo, ours, theirs):
    assert gitwal("ls", team.url, *ours).stdout == repo.run("-c", "core.quotePath=off", "ls-tree", *theirs).stdout


def test_ls_as_json(team, repo):
    assert gitwal_json("ls", team.url, "main:src/deep") == [
        {"path": "src/deep/é", "mode": 0o100644, "type": "blob", "id": repo.id("main:src/deep/é")}
    ]


@pytest.mark.parametrize("name", ["out.tar", "out.tar.gz"])
def test_a_tar_archive_matches_gits(team, repo, home, name):
    def members(path):
        with tarfile.open(path) as tar:
            return [
                (
                    item.name,
                    item.type,
                    item.mode,
                    item.mtime,
                    item.linkname,
                    item.isreg() and tar.extractfile(item).read(),
                )
                for item in tar
            ]

    gitwal("archive", team.url, "main", "-o", name)
    repo.git("-c", "tar.umask=022", "archive", "main", "-o", home / f"git-{name}")

    assert members(name) == members(f"git-{name}")


@pytest.mark.parametrize("tree_ish", ["main:src", "v1:src/", "main~1:src/deep", "main:"])
def test_an_archive_of_one_directory_matches_gits(team, repo, home, tree_ish):
    def members(path):
        with tarfile.open(path) as tar:
            return [(item.name, item.type, item.mode, item.isreg() and tar.extractfile(item).read()) for item in tar]

    gitwal("archive", tree_ish, "-o", home / "ours.tar", cwd=repo.path)
    repo.git("-c", "tar.umask=022", "archive", tree_ish, "-o", home / "gits.tar")

    assert members("ours.tar") == members("gits.tar") != []


def test_an_archive_of_what_is_no_directory_is_refused(team, repo, home):
    errors = {"nope": packchain.PathNotFound, "run": packchain.PathIsFile, "module": packchain.PathIsSubmodule}
    for path, error in errors.items():
        with pytest.raises(error, match=path):
            packchain.archive(team.url, f"main:{path}", "out.zip")
    assert not (home / "out.zip").exists()


def test_a_zip_archive_has_modes_and_links(team, repo):
    gitwal("archive", team.url, "main", "-o", "out", "--format", "zip")

    with zipfile.ZipFile("out") as zip:
        modes = {item.filename: stat.filemode(item.external_attr >> 16) for item in zip.infolist()}
        assert (zip.read("binary"), zip.read("link")) == (BINARY, b"src/deep")
    assert [modes[name] for name in ("run", "binary", "link", "module/")] == [
        "-rwxr-xr-x",
        "-rw-r--r--",
        "lrwxrwxrwx",
        "drwxr-xr-x",
    ]


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1"])
def test_an_archive_on_standard_output_is_appended_and_alone(team, repo, home, name):
    gitwal("archive", team.url, "main", "-o", "plain.tar")
    script = 'echo keep >out; gitwal archive "$0" main --format tar -o "$1" >>out'
    run("sh", "-c", script, team.url, name)
    assert (home / "out").read_bytes() == b"keep\n" + (home / "plain.tar").read_bytes()


def test_a_folder_in_a_bucket_is_no_output(team, repo):
    assert "is a folder" in complaint(gitwal("bundle", team.url, "-o", "s3://test/folder/", check=False))


@pytest.mark.parametrize(("personal", "encoding"), [(False, "utf-8"), (False, "utf-16"), (True, "utf-8")])
def test_a_key_file_is_no_output(team, repo, home, personal, encoding):
    key_file = home / "precious.key"
    packchain.keygen(key_file, personal=personal)
    content = key_file.read_text().encode(encoding)
    key_file.write_bytes(content)
    (home / "link.zip").symlink_to(key_file)

    with pytest.raises(packchain.InvalidInput, match="holds a private key"):
        packchain.bundle(team.url, key_file)
    with pytest.raises(packchain.InvalidInput, match="holds a private key"):
        packchain.archive(team.url, "main", home / "link.zip")

    assert key_file.read_bytes() == content


def test_an_archive_with_a_key_among_its_files_is_replaced(team, repo, home):
    packchain.keygen(home / "sample.key")
    with tarfile.open(home / "old.tar", "w") as old:
        old.add(home / "sample.key", "sample.key")

    packchain.archive(team.url, "main", home / "old.tar")

    with tarfile.open(home / "old.tar") as new:
        assert "sample.key" not in new.getnames()


def test_a_failed_archive_leaves_the_old_file(team, repo, home):
    (home / "out.tar").write_text("the last good one")
    team.of_kind("chunk")[1].unlink()
    before = set(os.listdir(home))

    assert "is missing" in complaint(gitwal("archive", team.url, "main", "-o", "out.tar", check=False))
    assert "format is unknown" in complaint(gitwal("archive", team.url, "main", "-o", "out.rar", check=False))
    assert (home / "out.tar").read_text() == "the last good one" and set(os.listdir(home)) == before


@pytest.mark.parametrize("hash", ["sha1", "sha256"])
def test_a_bundle_is_the_whole_remote_for_stock_git(team, home, hash):
    repo = team.repo(f"--object-format={hash}", "-b", "trunk")
    repo.commit_and_push(times=2)
    repo.git("tag", "-m", "v1", "v1")
    repo.push("v1", "trunk:aaa", "trunk:zzz", "trunk~1:refs/pull/1/head")

    gitwal("bundle", team.url, "-o", "all.bundle")

    assert "complete history" in repo.git("bundle", "verify", home / "all.bundle")
    assert Repo.clone("all.bundle", "mirror", "--mirror").refs() == remote_refs(team.url)
    assert Repo.clone("all.bundle", "copy").git("branch", "--show-current") == "trunk"


def test_after_a_bundle_uri_only_the_newer_segments_are_downloaded(tmp_path, s3, home):
    team = Team(tmp_path, s3.url)
    repo = team.founder(files={"big": noise(1 << 20)})
    gitwal("bundle", team.url, "-o", "all.bundle")
    repo.commit_and_push(times=2)
    meter = s3.meter()

    clone = team.clone(f"--bundle-uri={home}/all.bundle")

    assert meter.take().down < 20_000
    assert clone.id() == repo.id()
    clone.fsck()
