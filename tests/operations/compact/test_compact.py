"""`gitwal compact`, the hint, and `gitwal.autoMaintain`."""

import math
import socket
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import packchain
from packchain.operations.compact import rewrite
from packchain.operations.compact.policy import is_due, merge_start
from tests.support.branches import add_branches
from tests.support.git import gitwal, gitwal_json, noise
from tests.support.history import generate_history
from tests.support.users import push_in_process

MIB = 1 << 20


def push_many(team, repo, count, branch="main"):
    for _ in range(count):
        repo.commit()
        push_in_process(team, repo, branch)


def segments(team):
    return {ref.name.rpartition("/")[2]: ref.segments for ref in packchain.status(team.url).refs}


def test_when_nothing_is_due_it_says_so_and_writes_nothing(team):
    push_many(team, team.founder(), 18)
    before = team.files()

    assert "nothing is due" in gitwal("compact", team.url).stdout
    assert team.files() == before


def test_twenty_segments_are_due_and_the_base_is_left_alone(team):
    repo = team.founder(files={"big": noise(MIB)})
    push_many(team, repo, 19)
    before = team.files()
    planned = gitwal_json("compact", "--dry-run", team.url)
    assert team.files() == before

    done = gitwal_json("compact", "--with-gc", team.url)

    assert planned["replaced"] == done["replaced"] and done["replaced"]["objects"] == 19
    assert done["written"]["bytes"] < 10_000 and done["gc"]["grace_hours"] == 24
    assert segments(team) == {"main": 2}
    assert team.audit() == {"refs/heads/main": repo.id()}


@pytest.mark.parametrize(
    ("sizes", "due"),
    [
        ([2000, 40, 40, 40], True),
        ([1, 101], True),
        ([2000, 40, 40], False),
        ([2000], False),
        ([2000, 500, 1, 1], False),
    ],
)
def test_bytes_above_the_base_are_due_where_merging_would_help(sizes, due):
    assert is_due(len(sizes), [size * MIB for size in sizes]) == due


@settings(derandomize=True, database=None)
@given(st.lists(st.integers(100, 10**9), min_size=1, max_size=300))
def test_merging_bounds_both_the_count_and_the_rewriting(pushes):
    chain, rewritten = [], 0
    for size in pushes:
        chain.append(size)
        if merged := chain[merge_start(chain) :]:
            chain[-len(merged) :] = [sum(merged)]
            rewritten += sum(merged)
        assert len(chain) <= 2 + math.log(sum(chain) / min(pushes), 2)
    assert rewritten <= sum(pushes) * (2 + math.log(sum(pushes) / min(pushes), 1.5))


def test_branches_go_on_sharing_what_is_merged(team):
    repo = team.founder()
    for number in range(20):
        repo.commit({f"file{number}": noise(20_000, number)})
        push_in_process(team, repo, "main")
        repo.git("switch", "-q", "--detach")
        push_many(team, repo, 1, f"branch{number}")
        repo.git("switch", "-q", "main")
    before = team.audit()

    packchain.compact(team.url)
    packchain.gc(team.url, grace_hours=0)

    assert team.stored_bytes() < 1.15 * 20 * 20_000
    assert max(segments(team).values()) == 2
    assert team.audit() == before


def test_one_ref_is_compacted_and_an_unrelated_one_is_not(team):
    repo = team.founder()
    push_many(team, repo, 19)
    repo.git("switch", "-q", "--orphan", "pages")
    push_many(team, repo, 20, "pages")

    assert gitwal_json("compact", "--ref", "pages", team.url)["refs"] == ["refs/heads/pages"]
    assert gitwal_json("compact", "--force", "--ref", "pages", team.url)["refs"] == ["refs/heads/pages"]
    assert segments(team) == {"main": 20, "pages": 1}


def test_a_forced_away_file_is_gone_after_force_and_gc(team):
    repo = team.founder()
    repo.commit({"secret": noise(50_000)})
    secret = repo.id("HEAD:secret")
    repo.commit_and_push()
    repo.git("reset", "-q", "--hard", "HEAD~2")
    repo.commit()
    repo.push("+main")

    gitwal("compact", "--force", team.url)
    gitwal("gc", "--grace-hours", "0", team.url)

    assert team.stored_bytes() < 5000
    for path in (team.folder / "objects").iterdir():
        assert bytes.fromhex(secret) not in path.read_bytes() + subprocess.check_output(["zstd", "-dc", path])


@pytest.mark.parametrize("shared_by", ["main", "a deleted branch", "content alone"])
def test_thirty_one_branches_on_one_mib_stay_one_copy(team, shared_by):
    repo = team.founder(files={"data": noise(MIB)} if shared_by == "main" else None)
    base = repo.commit({"data": noise(MIB)}) if shared_by == "a deleted branch" else repo.id()
    for number in range(30):
        repo.git("switch", "-qc", f"branch{number}", base)
        repo.commit({"data": noise(MIB), "own": str(number)})
        if shared_by != "content alone":
            push_in_process(team, repo, f"branch{number}")
    repo.push("refs/heads/branch*")
    before = team.audit()

    team.maintain()

    assert sum(map(len, team.files().values())) < 1.15 * MIB
    assert segments(team)["main"] == 1 and max(segments(team).values()) <= 2
    assert team.audit() == before


def test_a_new_pack_that_fails_its_check_is_never_swapped_in(team, monkeypatch):
    team.founder(pushes=3)
    before = team.state()
    store = rewrite.store_segment

    def without_history(transaction, source, new_commits, **options):
        return store(
            transaction, source, new_commits._replace(prerequisites={f"{new_commits.frontier[0]}~1"}), **options
        )

    monkeypatch.setattr(
        rewrite,
        "store_segment",
        lambda *given, **options: [item._replace(prerequisites=()) for item in without_history(*given, **options)],
    )

    with pytest.raises(packchain.RemoteDamaged, match="failed its check"):
        packchain.compact(team.url, force=True)

    assert team.state() == before


def test_a_push_and_a_fetch_over_a_due_chain_print_one_hint(team):
    repo = team.founder()
    reader = team.clone()
    push_many(team, repo, 17)
    repo.commit()
    assert "hint" not in repo.push().stderr
    repo.commit()

    for result in (repo.push(), reader.run("fetch")):
        hints = [line for line in result.stderr.splitlines() if line.startswith("hint")]
        assert hints == ["hint: this remote is due for compaction; run `gitwal compact origin`"]
    repo.commit()
    assert repo.push("-q", "main").stderr == ""


@pytest.mark.parametrize("fails", [False, True])
def test_auto_maintain_compacts_and_collects_and_never_fails_the_push(team, fails):
    repo = team.founder()
    push_many(team, repo, 18)
    repo.git("config", "gitwal.autoMaintain", "true")
    repo.git("config", "gitwal.gcGraceHours", "never" if fails else "0")
    tip = repo.commit()

    assert ("maintenance failed" in repo.push().stderr) == fails

    assert segments(team) == {"main": 1}
    assert (len(team.objects()) < 10) != fails
    assert team.audit() == {"refs/heads/main": tip}


def test_the_hint_is_one_write_and_follows_all_of_gits_report(team):
    repo = team.founder()
    push_many(team, repo, 19)
    repo.commit()
    # A packet socket keeps the writes apart.
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with ours:
        with theirs:
            subprocess.run(["git", "push", "origin", "main"], cwd=repo.path, stderr=theirs, check=True)
        writes = list(iter(lambda: ours.recv(4096), b""))

    assert b"main -> main" in b"".join(writes[:-1])
    assert writes[-1] == b"hint: this remote is due for compaction; run `gitwal compact origin`\n"


def settle(team):
    for week in (1, 2, 3):
        team.weekly_job(week)


@pytest.mark.parametrize("welded_by", ["this release", "release 1.0.0"])
def test_a_deleted_branch_goes_away_though_it_was_there_at_a_compaction(team, old_release, welded_by):
    repo = team.founder()
    push_many(team, repo, 20, "develop")
    repo.commit({"junk": noise(MIB)})
    repo.push("HEAD:refs/heads/experiment")
    gitwal("compact", team.url, env=old_release if welded_by == "release 1.0.0" else {})
    repo.push(":experiment", "HEAD~1:main")
    if welded_by == "this release":
        packchain.gc(team.url, grace_hours=0)
    else:
        assert "compact" in packchain.status(team.url).next_steps
        settle(team)

    assert team.stored_bytes() < 30_000
    assert team.audit() == dict.fromkeys(["refs/heads/main", "refs/heads/develop"], repo.id("HEAD~1"))


@pytest.mark.parametrize("base", ["main", "main~1"])
@pytest.mark.parametrize("fetched", [True, False])
@pytest.mark.parametrize("commits", [0, 2])
def test_a_push_does_not_stack_on_a_colleagues_unrelated_branch(team, base, fetched, commits):
    colleague = team.repo()
    colleague.commit()
    colleague.commit_and_push()
    pusher = team.clone()
    colleague.git("switch", "-qc", "a-junk")
    colleague.commit_and_push({"junk": noise(MIB)})
    if fetched:
        pusher.git("fetch")
    team.clone().commit_and_push()
    pusher.git("switch", "-qc", "topic", base)
    for _ in range(commits):
        pusher.commit()

    pusher.push()

    colleague.push(":a-junk")
    packchain.gc(team.url, grace_hours=0)
    assert team.stored_bytes() < 30_000
    assert team.audit()["refs/heads/topic"] == pusher.id()


@pytest.mark.parametrize(("dead", "stays"), [(MIB, False), (MIB // 20, True)])
def test_a_base_is_rewritten_for_what_is_dead_in_it_only_where_that_pays(team, dead, stays):
    repo = team.repo()
    repo.commit({"kept": noise(MIB, 1)})
    repo.commit_and_push({"forced away": noise(dead)})
    repo.push("+main~1:main")
    (base,) = team.of_kind("table")

    settle(team)

    assert base.exists() == stays and team.stored_bytes() < 1.1 * MIB
    assert "compact" not in packchain.status(team.url).next_steps
    assert team.audit() == {"refs/heads/main": repo.id("main~1")}


def test_a_large_branch_keeps_its_own_segment_and_is_not_written_again(team):
    repo = team.founder()
    repo.git("switch", "-qc", "data")
    repo.commit_and_push({"data": noise(MIB)})
    repo.git("switch", "-q", "main")
    push_many(team, repo, 20)

    assert packchain.compact(team.url).written.bytes < 20_000

    assert segments(team) == {"data": 2, "main": 1}
    team.audit()


@pytest.mark.parametrize("kind", ["tags", "branches"])
def test_many_small_chains_make_a_remote_due(team, kind):
    repo = team.founder(files={"big": noise(MIB)})
    for number in range(12):
        assert "compact" not in packchain.status(team.url).next_steps
        repo.git("tag", "-fm", str(number), "new") if kind == "tags" else repo.git("switch", "-q", "--detach", "main")
        repo.push(f"new:refs/tags/v{number}" if kind == "tags" else f"{repo.commit()}:refs/heads/b{number}")
    before = team.audit()

    assert packchain.compact(team.url).written.bytes < 10_000

    assert len(team.state().chains()) <= 2 and packchain.status(team.url).segments.objects == 2
    assert team.audit() == before


@pytest.mark.parametrize("force", [False, True])
def test_no_compaction_grows_a_mirror_of_pull_refs(team, force):
    repo = generate_history(team.root / "history", commits=300, files=20, lines=400)
    stream = ""
    for number, commit in enumerate(repo.git("rev-list", "main").split()):
        path = f"part{number % 20 % 7}/group{number % 20 % 3}/file{number % 20}.txt"
        content = (repo.path / path).read_text() + f"pull {number}\n"
        stream += f"commit refs/pull/{number}/head\ncommitter T <t@example.invalid> 1 +0000\ndata 0\nfrom {commit}\n"
        stream += f"M 100644 inline {path}\ndata {len(content)}\n{content}\n"
    repo.git("fast-import", "--quiet", input=stream)
    repo.git("repack", "-adfq")
    repo.git("push", "--mirror", team.url)
    push_many(team, repo, 20)
    before = packchain.status(team.url).segments.bytes

    assert packchain.compact(team.url, force=force).refs

    assert packchain.status(team.url).segments.bytes <= 1.01 * before
    assert team.audit() == repo.refs()


def test_maintenance_never_puts_a_remote_over_its_quota(team):
    repo = team.founder()
    for number in range(20):
        repo.commit({f"file{number}": noise(20_000, number)})
        push_in_process(team, repo, "main")
    before = packchain.quota(team.url, 500_000).used

    for job in (packchain.compact, packchain.gc):
        job(team.url)
        assert 400_000 < packchain.quota(team.url).used <= before
        repo.commit_and_push()
        before = packchain.quota(team.url).used


@pytest.mark.parametrize("way", ["deleted from the pool", "forced back"])
def test_work_that_dies_after_a_compaction_goes_though_no_chain_changes(team, way):
    repo = team.founder()
    for number in range(12):
        if way == "deleted from the pool":
            repo.git("switch", "-qc", f"f{number}", "main")
        repo.commit_and_push({f"file{number}": noise(20_000, number)})
    packchain.compact(team.url, force=True)

    repo.push(*(["+main~11:main"] if way == "forced back" else (f":f{number}" for number in range(11))))

    settle(team)
    assert team.stored_bytes() < 35_000
    team.audit()


def test_squashed_branches_that_stay_are_stored_once(team, old_release):
    repo = team.founder()
    for number in range(12):
        repo.git("switch", "-qc", f"f{number}", "main" if not number else "f0~1")
        repo.commit_and_push({f"file{number}": noise(20_000, number)})
    repo.git("switch", "-q", "main")
    for number in range(12):
        repo.commit_and_push({f"file{number}": noise(20_000, number)})
    before = team.audit()

    settle(team)

    assert team.stored_bytes() < 1.2 * 12 * 20_000 and team.audit() == before
    single = team.clone("--single-branch", "-b", "f3")
    assert not single.has(repo.id("main"))
    for options in ([], ["--depth=1"], ["--filter=blob:none"]):
        for release in ({}, old_release):
            clone = team.clone("--single-branch", "-b", "f3", *options, env=release)
            assert (clone.path / "file3").read_bytes() == noise(20_000, 3)
    repo.push("+main~12:main", *(f":f{number}" for number in range(1, 12)))
    for week in (4, 5, 6):
        team.weekly_job(week)
    assert team.stored_bytes() < 40_000
    team.audit()


def test_pull_refs_that_came_apart_from_head_stay_apart(team):
    repo = team.founder()
    add_branches(repo, 120)
    repo.push("refs/heads/branch/*:refs/pull/*")

    packchain.compact(team.url, force=True)

    assert segments(team)["main"] == 1 and packchain.status(team.url).segments.objects == 2


def test_an_orphan_branch_is_no_second_copy(team):
    repo = team.founder(files={"main": noise(100_000)})
    repo.git("switch", "-q", "--orphan", "pages")
    repo.commit_and_push({"pages": noise(50_000, 1)})

    assert "compact" not in packchain.status(team.url).next_steps
