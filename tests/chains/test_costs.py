"""A change costs what it weighs: counts of objects, bytes, requests and processes."""

import tracemalloc
from types import SimpleNamespace

import pytest

import packchain
from packchain.chains.read.catalog import Catalog
from packchain.chains.read.chain_stats import ChainStats
from packchain.chains.read.download_plan import plan_download
from packchain.formats import fields
from packchain.formats.manifest import Manifest, Segment
from tests.support.branches import add_branches
from tests.support.git import noise, run
from tests.support.history import generate_history
from tests.support.team import Team
from tests.support.users import push_in_process


@pytest.fixture
def history(team):
    """Enough objects for a pack in chunks, with a sharded index."""
    repo = generate_history(team.root / "history", commits=700)
    repo.git("remote", "add", "origin", team.url)
    return repo


def growth(team, action):
    before = team.objects()
    action()
    return sum(size for id, size in team.objects().items() if id not in before)


@pytest.fixture
def times_indexed(home, monkeypatch):
    """How often git has run `index-pack` since the last look."""
    monkeypatch.setenv("GIT_TRACE", str(home / "trace"))

    def count():
        runs = (home / "trace").read_text().count("built-in: git index-pack")
        (home / "trace").unlink()
        return runs

    return count


def test_a_mirror_of_thousands_of_refs_is_one_pack(team, history):
    commits = history.git("rev-list", "main").split()
    creations = (f"create refs/pull/{number}/head {commits[number % len(commits)]}\n" for number in range(2000))
    history.git("update-ref", "--stdin", input="".join(creations))
    pushed = history.refs()
    history.git("push", "--mirror", team.url)

    (pack,) = (history.path / ".git/objects/pack").glob("*.pack")
    assert len(team.of_kind("table")) == len(team.of_kind("manifest")) == 1
    assert len(team.objects()) <= 150
    assert team.stored_bytes() <= 1.25 * pack.stat().st_size + 70 * len(history.refs())
    assert team.audit() == pushed


def test_planning_a_clone_is_linear_in_the_refs_of_one_push(team, monkeypatch):
    repo = team.founder()
    add_branches(repo, 500)
    repo.push("--all")
    hashed = []

    class CountedId(str):
        def __hash__(self):
            hashed.append(self)
            return super().__hash__()

    state, records = team.state(), team.session().records
    monkeypatch.setattr(fields, "object_id", CountedId)
    wants = {ref.id for ref in state.refs.values()}

    plan = plan_download(records, Catalog(records, state.chains()), wants, lambda _: set())

    assert {tip for segment in plan.segments for tip in segment.tips} == wants
    assert 500 < len(hashed) < 10 * 500


def test_chain_stats_take_memory_linear_in_the_chains():
    pages = {"base": Manifest(1, (Segment("base", 100, 1, (), (), 1),), ())}
    branches = [f"branch {number}" for number in range(10_000)]
    pages |= {name: Manifest(2, (Segment(name, 1, 1, (), (), 2),), ("base",)) for name in branches}
    stats = ChainStats(SimpleNamespace(stream=lambda ids, _: map(pages.get, ids)), branches)

    tracemalloc.start()
    totals = set(map(stats.totals, branches))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert totals == {(2, 101)}
    assert peak < 200 * len(branches)


@pytest.mark.parametrize("moved_on", ["not", "by pushes", "and compacted"])
@pytest.mark.parametrize("tracking", [True, False])
def test_a_new_branch_stores_only_its_commit(team, history, moved_on, tracking):
    history.push("main")
    pusher = team.clone()
    if not tracking:
        pusher.git("update-ref", "-d", "refs/remotes/origin/main")
    if moved_on != "not":
        history.commit_and_push(times=3)
    if moved_on == "and compacted":
        team.maintain()
    pusher.git("switch", "-qc", "topic", "HEAD~5")
    pusher.commit()

    assert growth(team, lambda: pusher.push("topic")) < 2000
    assert team.audit()["refs/heads/topic"] == pusher.id()


def test_a_tracking_ref_is_a_hint_and_no_proof(team):
    repo = team.founder()
    repo.git("switch", "-qc", "topic")
    repo.commit_and_push()
    team.clone().commit_and_push()
    packchain.delete_branch(team.url, "topic")
    team.maintain()

    tip = repo.commit()
    repo.push("topic:other")

    assert team.audit()["refs/heads/other"] == tip


def test_tags_merges_and_rewinds_reuse_what_is_stored(team):
    repo = team.founder(files={"big": noise(200_000)})
    repo.git("switch", "-qc", "topic")
    repo.commit_and_push({"bigger": noise(200_000, seed=1)})
    repo.git("switch", "-q", "main")
    repo.commit_and_push()
    repo.git("merge", "--no-edit", "topic")
    repo.git("tag", "-m", "old", "old", "main~2")

    for refspec in ("main", "old", "+main~1:main", "topic~1:refs/heads/from-the-middle"):
        assert growth(team, lambda refspec=refspec: repo.push(refspec)) < 2000
    team.audit()


def test_an_edit_to_a_large_file_is_stored_as_a_delta(team):
    repo = team.founder(files={"big": noise(1 << 20)})

    assert growth(team, lambda: repo.commit_and_push({"big": noise(1 << 20) + b"more"})) < 2000


def test_a_push_costs_the_same_however_long_the_chain(team):
    repo = team.founder()

    def push():
        repo.commit({"file": str(len(costs))})
        push_in_process(team, repo, "main")

    costs = []
    for _ in range(100):
        costs.append(growth(team, push))

    assert max(costs[-25:]) < 1.05 * max(costs[:25]) < 4000
    assert len(team.objects()) == 3 * 101
    assert team.audit() == {"refs/heads/main": repo.id()}


def test_many_segments_are_indexed_as_one_pack(team, times_indexed):
    repo = team.founder()
    reader = team.clone()
    repo.commit_and_push({"chunked": noise(1 << 19)})
    repo.commit_and_push(times=4)
    times_indexed()

    reader.git("fetch")

    assert times_indexed() == 1
    assert len(list((team.clone().path / ".git/objects/pack").glob("*.pack"))) == 1
    assert not list(team.root.rglob("*.keep"))


def test_compaction_indexes_the_old_packs_once_and_the_new_one_once(team, times_indexed):
    team.founder(pushes=2)
    times_indexed()

    assert packchain.compact(team.url, force=True).refs

    assert times_indexed() == 2


def test_an_idle_fetch_starts_no_git_and_loads_nothing_heavy(team):
    repo = team.founder()
    repo.git("fetch")  # The first one sets git-lfs up.
    script = (
        "import sys, atexit, os; from gitwal_helper.remote_helper.main import main;"
        "os._exit = lambda _: print(*sys.modules); main()"
    )

    as_git_starts_it = {"input": "list\n", "cwd": repo.path, "env": {"GIT_DIR": ".git"}}
    modules = run("python", "-c", script, "origin", team.folder, **as_git_starts_it).stdout.split()

    assert "yaml" in modules
    assert not {"subprocess", "dulwich", "typer", "dataclasses", "logging", "obstore", "cryptography"} & set(modules)


@pytest.mark.parametrize(
    "modules", ["gitwal_helper.remote_helper.conversation", "gitwal_admin.main, packchain.api.reading"]
)
def test_what_reads_the_state_is_not_loaded_before_it_is_asked_for(modules):
    loaded = run("python", "-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()

    assert "packchain.stores.stack" in loaded
    assert not {"yaml", "zstandard", "dataclasses", "packchain.formats.state", "packchain.stores.keys"} & set(loaded)


def test_requests_and_bytes_of_everyday_operations(tmp_path, s3):
    meter = s3.meter()
    team = Team(tmp_path, s3.url)
    repo = team.founder(pushes=3)
    follower = team.clone()
    repo.commit()
    meter.take()

    repo.push()
    requests, up, down = meter.take()
    assert requests <= 6 and up + down < 16_000
    follower.git("fetch", env={"XDG_CACHE_HOME": tmp_path / "another machine"})
    assert meter.take().requests == 2
    follower.git("fetch")
    assert meter.take().requests == 1


@pytest.mark.parametrize("force", [False, True])
def test_a_reader_a_little_behind_does_not_download_it_all_after_compaction(tmp_path, s3, force, monkeypatch):
    monkeypatch.setenv("GITWAL_CACHE_SIZE", "0")
    meter = s3.meter()
    team = Team(tmp_path, s3.url)
    repo = team.founder(files={f"big{number}": noise(1 << 20, number) for number in range(8)})
    for number in range(20):
        repo.commit()
        push_in_process(team, repo, "main")
        if number == 16:
            reader = team.clone()
    assert packchain.compact(team.url, force=force).refs
    meter.take()

    reader.git("pull")

    assert meter.take().down < (8 << 20) / 10
    assert reader.id() == repo.id()
    reader.fsck()


def test_a_trusted_index_spares_the_indexing_of_the_base(team, history, times_indexed):
    history.push("main", "--tags")
    history.commit_and_push(times=2)
    times_indexed()

    trusted = team.clone("-c", "gitwal.trustIndex=true")

    trusted.fsck()
    assert times_indexed() == 1
    assert trusted.id() == history.id()
    for index in (trusted.path / ".git/objects/pack").glob("*.idx"):
        run("git", "verify-pack", index)


# Caps Python's memory, and not that of the git processes which it starts.
MEMORY_CAP = """
import functools, resource, subprocess, threading
threading.stack_size(1 << 19)
resource.setrlimit(resource.RLIMIT_DATA, (112 << 20, -1))
lift = functools.partial(resource.setrlimit, resource.RLIMIT_DATA, (-1, -1))
subprocess.Popen.__init__ = functools.partialmethod(subprocess.Popen.__init__, preexec_fn=lift)
"""


def test_memory_does_not_grow_with_a_file(team, tmp_path):
    run("git", "config", "--global", "core.compression", "0")
    repo = team.repo()
    repo.commit({"huge": noise(1 << 20) * 120})
    (tmp_path / "sitecustomize.py").write_text(MEMORY_CAP)
    capped = {"env": {"PYTHONPATH": str(tmp_path)}}

    repo.git("push", "origin", "main", **capped)
    run("gitwal", "compact", "--force", team.url, **capped)
    for options in (["--bare"], ["--bare", "--depth=1"]):
        assert team.clone(*options, **capped).id("main:huge") == repo.id("main:huge")
    printed = run("sh", "-c", f"gitwal cat {team.url} main:huge | git hash-object --stdin", **capped).stdout
    assert printed.strip() == repo.id("main:huge")
