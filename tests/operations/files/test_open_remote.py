"""Reading a remote from Python."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import packchain
from tests.support.git import noise
from tests.support.history import generate_history
from tests.support.users import push_in_process


@pytest.fixture
def history(team):
    """Pushed in 60 steps, so files are deltas across many segments."""
    repo = generate_history(team.root / "history", commits=600, files=60)
    for back in range(59, -1, -1):
        repo.git("update-ref", "--no-deref", "HEAD", f"main~{back}")
        push_in_process(team, repo, "main")
    return repo


def files_of(repo):
    return {path: (repo.path / path).read_bytes() for path in repo.git("ls-files").split()}


def read_all(remote):
    return {entry.path: remote.read_blob("main", entry.path) for entry in remote.list_dir("main", recursive=True)}


def test_every_file_equals_gits_before_and_after_compaction_and_without_git(team, history, monkeypatch):
    expected = files_of(history)
    for force in (None, False, True):
        if force is not None:
            assert packchain.compact(team.url, force=force).refs
        with monkeypatch.context() as no_git:
            no_git.setenv("PATH", "")
            with packchain.open_remote(team.url) as remote:
                assert read_all(remote) == expected


def test_threads_share_a_remote_while_it_is_compacted_and_collected(team, history):
    expected = files_of(history)
    with packchain.open_remote(team.url, cache_bytes=100_000) as remote, ThreadPoolExecutor(4) as pool:
        remote.read_blob("main", next(iter(expected)))
        readers = [pool.submit(read_all, remote) for _ in range(3)]
        team.maintain()

        assert all(reader.result() == expected for reader in readers)
        assert read_all(remote) == expected
        assert 0 < remote._session.records.cache.bytes <= 100_000


def test_answers_come_from_one_state_until_refresh(team):
    repo = team.founder(files={"file": "old"})
    with packchain.open_remote(team.folder) as remote:
        old = repo.id()
        repo.commit_and_push({"file": "new"})
        team.maintain()

        assert (remote.refs, remote.read_blob("main", "file")) == ({"refs/heads/main": old}, b"old")
        remote.refresh()
        assert (remote.head, remote.read_blob("HEAD", "file")) == ("refs/heads/main", b"new")


def test_a_commit_that_was_forced_away_and_collected_is_not_found(team):
    repo = team.founder(pushes=2)
    with packchain.open_remote(team.url) as remote:
        repo.push("+main~1:main")
        team.maintain()

        with pytest.raises(packchain.RefNotFound, match="forced away"):
            remote.list_dir("main")


def test_a_stream_goes_on_when_its_chunks_move(team):
    content = noise(12 << 20)
    team.founder(files={"big": content}, pushes=2)
    packchain.gc(team.url, grace_hours=0)
    with packchain.open_remote(team.url) as remote:
        pieces = remote.stream_blob("main", "big")
        first = next(pieces)
        team.maintain()

        assert first + b"".join(pieces) == content


def test_a_repeated_read_is_served_from_the_cache(team):
    team.founder(files={"folder/file": "text"})
    with packchain.open_remote(team.url) as remote:
        remote.read_blob("main", "folder/file")
        team.folder.rename(team.root / "away")

        assert remote.read_blob("main", "/folder/./file") == b"text"


@pytest.mark.parametrize(
    ("method", "rev", "path", "error"),
    [
        ("read_blob", "nope", "file", packchain.RefNotFound),
        ("read_blob", "1" * 40, "file", packchain.RefNotFound),
        ("read_blob", "1" * 64, "file", packchain.RefNotFound),
        ("read_blob", "main", "nope", packchain.PathNotFound),
        ("read_blob", "main", "folder/file/more", packchain.PathNotFound),
        ("read_blob", "main", "folder/../folder/file", packchain.PathNotFound),
        ("read_blob", "main", "folder", packchain.PathIsDirectory),
        ("read_blob", "main", "", packchain.PathIsDirectory),
        ("read_blob", "main", "module", packchain.PathIsSubmodule),
        ("read_blob", "main", "module/inside", packchain.PathIsSubmodule),
        ("list_dir", "main", "module", packchain.PathIsSubmodule),
        ("list_dir", "main", "folder/file", packchain.PathIsFile),
    ],
)
def test_errors_are_typed(team, method, rev, path, error):
    repo = team.repo()
    (repo.path / "module").mkdir()
    repo.git("update-index", "--add", "--cacheinfo", f"160000,{'7' * 40},module")
    repo.commit_and_push({"folder/file": "text"})

    with packchain.open_remote(team.url) as remote, pytest.raises(error):
        getattr(remote, method)(rev, path)


def test_paths_that_are_not_utf8_and_commits_that_are_odd(team):
    repo = team.founder(files={"caf\udce9": "text"})
    odd = f"tree {repo.id('HEAD^{tree}')}\nparent {repo.id()}\nauthor nobody\ncommitter <> then +x\n\nodd\n"
    repo.push(repo.git("hash-object", "-w", "--literally", "-t", "commit", "--stdin", input=odd) + ":refs/heads/main")

    with packchain.open_remote(team.url) as remote:
        (entry,) = remote.list_dir("main")
        assert remote.read_blob("main", entry.path) == remote.read_blob("main", b"caf\xe9") == b"text"
