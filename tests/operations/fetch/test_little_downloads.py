"""File reads, shallow clones and partial clones download little."""

import shutil
import stat

import pytest

import packchain
from tests.support.git import run
from tests.support.history import generate_history
from tests.support.team import Team
from tests.support.users import push_in_process


@pytest.fixture
def metered(tmp_path, s3):
    """A long history, 25 pushes and a default compaction. The meter has been read, and no cache is warm."""
    meter = s3.meter()
    team = Team(tmp_path, s3.url)
    repo = generate_history(tmp_path / "history", commits=3000, files=200)
    for back in range(25, -1, -1):
        repo.git("update-ref", "--no-deref", "HEAD", f"main~{back}")
        push_in_process(team, repo, "main")
    assert packchain.compact(team.url).refs
    packchain.gc(team.url, grace_hours=0)
    meter.take()
    return team, repo, meter


def test_a_file_read_and_a_depth_one_clone_stop_after_the_first_chunks(metered):
    team, repo, meter = metered
    whole = team.stored_bytes()
    reads = []
    for path in repo.git("ls-files").split()[::20]:
        meter.take()
        with packchain.open_remote(team.url) as remote:
            assert remote.read_blob("main", path) == (repo.path / path).read_bytes()
        reads.append(meter.take())
    assert max(read.requests for read in reads) <= 10
    assert sorted(read.down for read in reads)[len(reads) // 2] <= 0.15 * whole

    native = run("git", "clone", "--depth=1", f"file://{repo.path}", "-b", "main", team.root / "native")
    (pack,) = (team.root / "native/.git/objects/pack").glob("*.pack")
    assert team.clone("--depth=1").id() == repo.id(), native
    assert meter.take().down <= 1.5 * pack.stat().st_size


def test_the_disk_cache_keeps_lazy_fetches_cheap_and_can_be_deleted(tmp_path, s3, home):
    meter = s3.meter()
    team = Team(tmp_path, s3.url)
    repo = generate_history(tmp_path / "history", commits=30)
    repo.git("push", team.url, "main")
    partial = team.clone("--filter=blob:none")
    cache = home / ".cache/gitwal"
    assert stat.S_IMODE(cache.stat().st_mode) == 0o700
    partial.git("show", "HEAD~2")
    meter.take()

    assert partial.git("show", "HEAD~4") == repo.git("show", "HEAD~4")
    assert meter.take().requests == 1

    shutil.rmtree(cache)
    assert partial.git("show", "HEAD~6") == repo.git("show", "HEAD~6")


def test_an_unknown_filter_is_refused_in_one_sentence(team):
    team.founder()

    failure = run("git", "clone", "--filter=object:type=tag", team.url, "never", check=False)

    assert failure.returncode and "gitwal: the filter 'object:type=tag' is not supported" in failure.stderr
