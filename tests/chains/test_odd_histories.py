"""Histories that git takes and that are easy to get wrong: wrong clocks, gaps in a shallow clone, very long paths."""

import pytest

import packchain
from packchain.git.history import exact_exclusions, maybe_unreached, unreached
from packchain.git.process import excluding
from packchain.git.repository import Repository
from tests.support.git import noise

TODAY = 1_700_000_000
YEARS_AGO = 1_000_000_000


def commit_at(repo, time, content=None):
    (repo.path / "file").write_bytes(content or str(time).encode())
    repo.git("add", "file")
    repo.git("commit", "-qm", str(time), env={"GIT_COMMITTER_DATE": f"{time} +0000"})


@pytest.fixture
def backdated(team):
    """`main` ends in eight commits from a clock that is years behind, and `topic` forks from beneath them."""
    repo = team.repo()
    for number in range(4):
        commit_at(repo, TODAY + number, noise(20_000, number))
    repo.git("checkout", "-qb", "topic", "main~1")
    commit_at(repo, TODAY + 10)
    repo.git("checkout", "-q", "main")
    for number in range(8):
        commit_at(repo, YEARS_AGO + number)
    return repo


def test_reachability_does_not_rest_on_dates(backdated):
    repository = Repository.at(str(backdated.path))
    main, topic, fork = (backdated.id(name) for name in ("main", "topic", "topic~1"))

    assert maybe_unreached(repository, [topic, fork], [main]) == {topic, fork}  # Git's own walk is misled.
    assert unreached(repository, [topic, fork], [main]) == {topic}
    exclusions = excluding(exact_exclusions(repository, [topic], [main]))
    assert repository.run("rev-list", "--stdin", input=[topic, *exclusions]) == [topic]


def test_a_wrong_clock_neither_blocks_compaction_nor_stores_history_twice(team, backdated):
    backdated.git("tag", "-m", "old", "v1", "main~10")
    backdated.push("main")
    stored_once = team.stored_bytes()
    backdated.push("topic", "v1")
    assert team.stored_bytes() < stored_once + 10_000

    assert packchain.compact(team.url, force=True).written.bytes < stored_once

    packchain.gc(team.url, grace_hours=0)
    assert team.audit().keys() == {"refs/heads/main", "refs/heads/topic", "refs/tags/v1"}
    team.clone("--single-branch", "-b", "topic").fsck()


@pytest.mark.parametrize("merges_main", [False, True])
def test_a_shallow_clone_pushes_on_an_old_commit_that_it_fetched_by_itself(team, merges_main):
    repo = team.repo()
    old = [repo.commit() for _ in range(6)][2]
    repo.push()
    shallow = team.clone("--depth=1")
    shallow.git("fetch", "-q", "--depth=1", "origin", old)
    parents = ["-p", old, "-p", "main"] if merges_main else ["-p", old]
    own = shallow.git("commit-tree", "-m", "own", *parents, f"{old}^{{tree}}")

    shallow.push(f"{own}:refs/heads/backport")

    assert team.audit()["refs/heads/backport"] == own
    team.clone("--single-branch", "-b", "backport").fsck()


@pytest.mark.parametrize("later_commits", [1, 250], ids=["small pack", "pack with sections"])
def test_a_path_of_over_4096_bytes_is_pushed_compacted_and_cloned(team, later_commits):
    path = "/".join(["n" * 200] * 25)
    changes = [f"M 644 inline {path}/file\ndata 2\n{number}\n" for number in range(2)]
    changes += [f"M 644 inline file\ndata <<.\n{number}\n.\n" for number in range(later_commits)]
    stream = "".join(f"commit refs/heads/main\ncommitter T <t@x> 1 +0000\ndata 0\n{change}" for change in changes)
    repo = team.repo("--bare")
    repo.git("fast-import", "--quiet", input=stream)
    repo.git("branch", "first", f"main~{later_commits + 1}")

    repo.push("first:main")
    repo.push("main")
    team.maintain()

    for options in ([], ["--depth=300"], ["--single-branch", "--filter=blob:none"]):
        assert team.clone("--bare", *options).git("show", f"main:{path}/file") == "1"
