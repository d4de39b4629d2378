"""An encrypted remote shows nothing, and takes nothing on trust."""

import hashlib
import shutil
import stat
import zlib

import pytest

import packchain
from packchain.chains.state.transaction import change_state
from packchain.stores.backends.directory.local import LocalFolder
from packchain.stores.backends.directory.store import DirectoryStore
from tests.support.git import complaint, gitwal, run
from tests.support.team import Team

SECRETS = {"secret-folder/secret-name": "secret content\n" * 3}


@pytest.fixture
def key(home, monkeypatch):
    gitwal("keygen", home / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(home / "key"))
    return home / "key"


@pytest.fixture
def sealed(team, key):
    gitwal("init", "--encrypt", team.url)
    return team


def test_a_key_file_is_private_and_never_overwritten(key):
    before = key.read_bytes()

    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert "never overwritten" in complaint(gitwal("keygen", key, check=False))
    assert key.read_bytes() == before


def test_neither_the_store_nor_the_cache_shows_anything(sealed, home):
    repo = sealed.founder(files=SECRETS)
    repo.push("main:secret-branch")
    sealed.clone("--filter=blob:none")
    ids = repo.git("rev-list", "--objects", "--no-object-names", "main").split()
    telltales = [
        b"secret",
        b"refs/heads",
        b"PACK",
        b"manifest",
        b"\x28\xb5\x2f\xfd",
        zlib.compress(b"secret content")[:8],
    ]
    telltales += [spelling for id in ids for spelling in (id.encode(), bytes.fromhex(id))]

    cached = [path for path in (home / ".cache").rglob("*") if path.is_file()]
    assert cached
    for path in (*sealed.files(), *cached):
        assert not [word for word in telltales if word in path.read_bytes() + path.name.encode()], path


def test_git_config_names_the_key_too(sealed, key, monkeypatch):
    tip = sealed.founder().id()
    monkeypatch.delenv("GITWAL_KEY_FILE")

    clone = sealed.clone("-c", f"gitwal.keyFile={key}")

    assert tip[:12] in gitwal("status", cwd=clone.path).stdout
    with packchain.open_remote(sealed.url, key_file=key) as remote:
        assert remote.refs == {"refs/heads/main": tip}


@pytest.mark.parametrize(
    ("key_file", "words"),
    [("", "needs its key"), ("other", "wrong key"), ("absent", "cannot be read"), (".gitconfig", "not a gitwal key")],
)
def test_no_key_and_a_wrong_key_are_plain_errors(sealed, home, monkeypatch, key_file, words):
    repo = sealed.founder()
    repo.commit()
    packchain.keygen(home / "other")
    monkeypatch.setenv("GITWAL_KEY_FILE", key_file and str(home / key_file))
    before = sealed.files()

    assert words in complaint(repo.attempt("push", "origin", "main"))
    assert words in complaint(repo.attempt("fetch"))
    assert words in complaint(gitwal("doctor", "--repair", "--yes", sealed.url, check=False))
    assert sealed.files() == before


def test_init_without_a_key_creates_nothing(team):
    assert "needs its key" in complaint(gitwal("init", "--encrypt", team.url, check=False))
    assert not team.folder.exists()


def test_a_plain_remote_stays_plain_and_cannot_be_encrypted_later(team, key):
    gitwal("init", team.url)
    team.founder()

    assert b"refs/heads/main" in (team.folder / "state.yaml").read_bytes()
    assert "not encrypted" in complaint(gitwal("init", "--encrypt", team.url, check=False))


def test_a_tampered_state_is_refused_and_can_be_rebuilt(sealed):
    repo = sealed.founder()
    state = sealed.folder / "state.yaml"
    data = state.read_bytes()
    state.write_bytes(data[:-40] + (b"A" if data[-40:-39] != b"A" else b"B") + data[-39:])

    assert "tampered with" in complaint(repo.attempt("fetch"))
    assert packchain.doctor(sealed.url, repair=True).healthy
    repo.commit_and_push()
    assert b"refs/heads" not in state.read_bytes()


def test_a_repair_takes_no_forged_plain_objects(sealed, tmp_path, monkeypatch):
    tip = sealed.founder().id()
    with monkeypatch.context() as without_key:
        without_key.delenv("GITWAL_KEY_FILE")
        forger = Team(tmp_path / "forger")
        forger.founder(pushes=8)
    shutil.copytree(forger.folder / "objects", sealed.folder / "objects", dirs_exist_ok=True)
    (sealed.folder / "state.yaml").unlink()

    packchain.doctor(sealed.url, repair=True)

    assert sealed.audit() == {"refs/heads/main": tip}


def test_a_tampered_object_is_named(sealed):
    sealed.founder()
    victim = sealed.folder / "objects" / sealed.state().chains()[0]
    victim.write_bytes(victim.read_bytes()[:-1])

    assert victim.name in complaint(run("git", "clone", sealed.url, "never", check=False))


@pytest.mark.parametrize("replacement", ["a plain remote", "a link to one", "nothing"])
@pytest.mark.parametrize("by_url", [False, True])
def test_a_clone_that_knew_it_encrypted_pushes_no_plain_text(sealed, monkeypatch, replacement, by_url):
    repo = sealed.founder(files=SECRETS)
    shutil.rmtree(sealed.folder)
    monkeypatch.delenv("GITWAL_KEY_FILE")
    if replacement == "a plain remote":
        packchain.init(sealed.url)
    if replacement == "a link to one":
        sealed.folder.symlink_to(packchain.init(sealed.root / "elsewhere").url)

    assert "encrypted" in complaint(repo.attempt("push", sealed.url if by_url else "origin", "main"))
    assert list(DirectoryStore(LocalFolder(str(sealed.folder))).list_objects()) == []


@pytest.mark.parametrize("pushes_since", [0, 2])
def test_a_clone_notices_a_rollback(sealed, pushes_since):
    repo = sealed.founder()
    state = sealed.folder / "state.yaml"
    older = state.read_bytes()
    repo.commit_and_push()
    state.write_bytes(older)
    for _ in range(pushes_since):
        sealed.clone().commit_and_push()

    assert "rolled back" in complaint(repo.attempt("fetch"))
    repo.git("fetch", env={"GITWAL_ACCEPT_ROLLBACK": "true"})
    repo.git("fetch")


def test_a_rollback_shows_after_many_swaps_and_after_a_rebuild(sealed):
    repo = sealed.founder()
    shutil.copytree(sealed.folder, sealed.root / "backup")
    repo.commit_and_push()
    shutil.rmtree(sealed.folder)
    (sealed.root / "backup").rename(sealed.folder)
    for _ in range(40):
        change_state(sealed.session(), "gc", lambda state: state._replace(used=state.used + 1))
    assert "rolled back" in complaint(repo.attempt("fetch"))

    (sealed.folder / "state.yaml").unlink()
    packchain.doctor(sealed.url, repair=True)
    assert "rolled back" in complaint(repo.attempt("fetch"))


def test_names_are_those_of_the_ciphertext(sealed):
    sealed.founder()

    assert all(hashlib.sha256(path.read_bytes()).hexdigest() == path.name for path in sealed.folder.glob("objects/*"))
