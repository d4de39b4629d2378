"""Whatever is wrong with a remote, git gets one sentence and a failure, and nothing is written or pruned."""

import shutil

import pytest

import packchain
from tests.support.git import Repo, complaint, noise, remote_refs, run


def refuses_everything(team, repo, words):
    before = team.files(), repo.refs()
    for command in (("fetch", "--prune"), ("push", "origin", "HEAD:refs/heads/new"), ("ls-remote",)):
        assert words in complaint(repo.attempt(*command)), command
    assert words in complaint(run("git", "clone", team.url, team.root / "never", check=False))
    assert (team.files(), repo.refs()) == before


def test_a_mistyped_path_creates_nothing(team):
    repo = Repo.init(team.root / "work", origin=f"gitwal::{team.root}/shraed/project")
    repo.commit()

    for command in (("push", "origin", "main"), ("fetch",)):
        assert "the folder above it does not exist" in complaint(repo.attempt(*command))
    assert not (team.root / "shraed").exists()


def test_a_missing_remote_is_never_an_empty_one(team):
    assert "there is no gitwal remote" in complaint(run("git", "clone", team.url, "never", check=False))


@pytest.mark.parametrize("mount_point", ["share", "share/project"])
@pytest.mark.parametrize("named", [True, False])
def test_an_unmounted_disk_does_not_get_a_new_remote(team, mount_point, named):
    url = f"gitwal::{team.root}/share/project"
    packchain.init(url)
    repo = Repo.init(team.root / "work", origin=url)
    repo.commit_and_push()
    (team.root / mount_point).rename(team.root / "unmounted")
    (team.root / mount_point).mkdir()

    assert "is gone" in complaint(repo.attempt("push", "origin" if named else url, "main"))
    assert "there is no gitwal remote" in complaint(repo.attempt("fetch", "--prune"))
    assert list((team.root / mount_point).iterdir()) == []
    assert "refs/remotes/origin/main" in repo.refs()


def test_a_deleted_remote_is_made_anew_only_by_its_url(team):
    repo = team.founder()
    shutil.rmtree(team.folder)

    assert "is gone" in complaint(repo.attempt("push", "origin", "main"))
    repo.git("push", team.url, "main")
    assert remote_refs(team.url) == {"refs/heads/main": repo.id()}


@pytest.mark.parametrize("options", [[], ["--bare"]])
def test_an_ordinary_git_repository_is_refused(team, options):
    Repo.init(team.folder, *options)
    repo = team.repo()
    repo.commit()

    refuses_everything(team, repo, "is an ordinary git repository")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: data[: data.index(b"  refs/heads/side")], "is cut short"),
        (lambda data: data.replace(b"heads/side", b"heads/sidf"), "is garbled"),
        (lambda data: noise(500), "is not valid YAML"),
        (lambda data: data.replace(b"format: 1", b"format: 2"), "format 2"),
        (None, "is lost"),
    ],
)
def test_a_spoilt_state_is_named(team, spoil, words):
    repo = team.founder()
    repo.push("main:side")
    state = team.folder / "state.yaml"
    if spoil:
        state.write_bytes(spoil(state.read_bytes()))
    else:
        state.unlink()

    refuses_everything(team, repo, words)


@pytest.mark.parametrize("kind", ["manifest", "pack", "table", "chunk"])
@pytest.mark.parametrize("harm", ["is missing", "does not match its checksum"])
def test_a_lost_or_flipped_object_is_named(team, kind, harm):
    repo = team.founder()
    reader = team.clone()
    repo.commit_and_push({"big": noise(1 << 19)})
    repo.commit_and_push()
    victim = team.of_kind(kind)[-1]
    if harm == "is missing":
        victim.unlink()
    else:
        data = bytearray(victim.read_bytes())
        data[len(data) // 2] ^= 1
        victim.write_bytes(data)
    before = reader.refs(), set((reader.path / ".git/objects").rglob("*"))

    assert f"{victim.name} {harm}" in complaint(reader.attempt("fetch"))
    assert (reader.refs(), set((reader.path / ".git/objects").rglob("*"))) == before


def test_a_full_disk_is_one_sentence_and_the_next_push_works(team, tmp_path):
    repo = team.founder()
    before = team.files()
    repo.commit()
    # The kernel's error for a full disk, given at the point where a file is made durable.
    (tmp_path / "sitecustomize.py").write_text(
        "import errno, os\n"
        "def full(descriptor): raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))\n"
        "os.fsync = full\n"
    )

    failure = repo.attempt("push", "origin", "main", env={"PYTHONPATH": str(tmp_path)})

    assert "No space left on device; free some disk space" in complaint(failure)
    assert team.files() == before
    repo.push()
    assert team.audit() == {"refs/heads/main": repo.id()}


def test_stray_files_are_ignored_and_kept(team):
    (team.folder / "objects").mkdir(parents=True)
    strays = [team.folder / name for name in (".DS_Store", "objects/.DS_Store", "objects/Thumbs.db", "notes.txt")]
    for stray in strays:
        stray.write_text("stray")

    repo = team.founder(pushes=2)
    team.maintain()

    assert team.audit() == {"refs/heads/main": repo.id()}
    assert all(stray.read_text() == "stray" for stray in strays)


def test_a_clone_is_warned_of_a_rollback(team):
    repo = team.founder()
    backup = (team.folder / "state.yaml").read_bytes()
    repo.commit_and_push()
    (team.folder / "state.yaml").write_bytes(backup)

    assert "was rolled back" in repo.run("fetch").stderr
    assert "rolled back" not in repo.push().stderr
