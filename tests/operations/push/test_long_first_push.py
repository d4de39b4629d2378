"""A long history is listed, packed and uploaded all at once. Here a dozen commits count as long."""

import pytest

from packchain.chains.state.transaction import Transaction
from packchain.errors import GitError
from packchain.git import thin_pack
from tests.support.git import noise
from tests.support.users import push_in_process


@pytest.fixture
def repo(team, monkeypatch):
    for name in (
        "git.thin_pack.ONE_PART_OBJECTS",
        "chains.write.segment.JOINABLE_OBJECTS",
        "chains.read.unpack.JOINABLE_OBJECTS",
    ):
        monkeypatch.setattr(f"packchain.{name}", 8)
    repo = team.repo()
    for number in range(12):
        repo.commit({"file": noise(1000, number)})
    return repo


def test_the_snapshot_is_uploaded_before_the_history_is_awaited(team, repo, monkeypatch):
    steps = []
    finished, put = thin_pack.PackParts._wait_for, Transaction.put
    monkeypatch.setattr(thin_pack.PackParts, "_wait_for", lambda *given: steps.append("packed") or finished(*given))
    monkeypatch.setattr(Transaction, "put", lambda self, kind, *given: steps.append(kind) or put(self, kind, *given))

    push_in_process(team, repo, "main")

    assert steps[:6] == ["packed", "packed", "chunk", "packed", "chunk", "packed"]
    assert team.audit() == {"refs/heads/main": repo.id()}


def test_a_pack_that_lacks_a_listed_object_is_never_finished(team, repo, monkeypatch):
    add = thin_pack.PackParts.add
    monkeypatch.setattr(thin_pack.PackParts, "add", lambda self, kind, lines, *more: add(self, kind, lines[:9], *more))

    with pytest.raises(GitError, match="left objects out"):
        push_in_process(team, repo, "main")

    assert not team.state().refs and not team.of_kind("table")


@pytest.mark.parametrize("revision", ["HEAD:file", "HEAD~9:file"])
@pytest.mark.parametrize("damage", ["lost", "cut short"])
def test_a_damaged_local_object_fails_the_push_at_any_stage(team, repo, revision, damage):
    team.founder()
    before = team.state()
    id = repo.id(revision)
    file = repo.path / ".git/objects" / id[:2] / id[2:]
    start = file.read_bytes()[:500]
    file.unlink()
    if damage == "cut short":
        file.write_bytes(start)

    with pytest.raises(GitError, match=id):
        push_in_process(team, repo, "long")

    assert team.state() == before
    assert not list((repo.path / ".git/objects").glob("tmp_*"))
    team.audit()
