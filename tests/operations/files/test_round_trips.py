"""Reading one file takes a few round trips however many pushes there were, and one request with a warm cache."""

import sys

import fsspec
import pytest

import packchain
from packchain.chains.write.manifest import PAGE_SEGMENTS
from packchain.stores.wrappers.parallel import ParallelStore
from tests.support.git import gitwal, noise, run
from tests.support.history import generate_history
from tests.support.team import Team
from tests.support.users import push_in_process

PATH = "part0/group0/file0.txt"


@pytest.fixture
def round_trips(monkeypatch):
    """Returns the longest run of reads that each began only after the reader had the answer to the one before."""
    longest = 0
    read_many = ParallelStore.read_many

    def counted_read(store, id):
        return next(counted_read_many(store, [id]))

    def counted_read_many(store, ids):
        started_after = longest
        answers = read_many(store, ids)

        def counting():
            nonlocal longest
            for position, data in enumerate(answers):
                longest = max(longest, started_after + 1 + position // store._width)
                yield data

        return counting()

    def take():
        nonlocal longest
        count, longest = longest, 0
        return count

    monkeypatch.setattr(ParallelStore, "read", counted_read)
    monkeypatch.setattr(ParallelStore, "read_many", counted_read_many)
    return take


def test_round_trips_do_not_grow_with_the_pushes_on_a_page(tmp_path, s3, round_trips, monkeypatch):
    monkeypatch.setenv("GITWAL_CACHE_SIZE", "0")
    team = Team(tmp_path, s3.url)
    repo = generate_history(tmp_path / "history", commits=700)
    counts = []
    for number in range(PAGE_SEGMENTS):
        if number:
            # Every eighth push is too large to be stored in its header.
            repo.commit({f"part0/new{number}": noise(300_000 if number % 8 == 0 else 100, number)})
        push_in_process(team, repo, "main")
        if number in (0, 12, PAGE_SEGMENTS - 1):
            round_trips()
            with packchain.open_remote(team.url) as remote:
                assert remote.read_blob("main", PATH) == (repo.path / PATH).read_bytes()
            counts.append(round_trips())

    assert counts == [4, 4, 4]  # After the state: the manifest, the headers, the trees and the file.


def test_a_warm_cache_leaves_one_request(tmp_path, s3):
    meter = s3.meter()
    team = Team(tmp_path, s3.url)
    repo = team.founder(pushes=3, files={"a/b.txt": "content"})
    assert gitwal("cat", team.url, "main:a/b.txt").stdout == "content"
    meter.take()

    assert gitwal("cat", team.url, "main:a/b.txt").stdout == "content"
    assert meter.take().requests == 1
    with packchain.open_remote(team.url) as remote:
        assert remote.read_blob("main", "a/b.txt") == b"content"
    assert meter.take().requests == 1
    files = fsspec.filesystem("gitwal", remote=team.url, rev="main", skip_instance_cache=True)
    assert files.cat("a/b.txt") == b"content"
    assert meter.take().requests == 1

    repo.commit_and_push({"a/b.txt": "newer"})
    assert gitwal("cat", team.url, "main:a/b.txt").stdout == "newer"


@pytest.mark.parametrize("words", [["main:a"], ["origin", "main:a"], ["origin", "main:lost"], ["origin", "main"]])
def test_a_plain_cat_loads_no_parser_and_does_what_the_parser_would(team, words):
    repo = team.founder(files={"a": "content"})

    def cat(*options):
        program = "from gitwal_admin.main import main; main()"
        result = run(
            sys.executable, "-X", "importtime", "-c", program, "cat", *options, *words, cwd=repo.path, check=False
        )
        errors = [line for line in result.stderr.splitlines() if not line.startswith("import time:")]
        return " typer\n" in result.stderr, (result.returncode, result.stdout, errors)

    plain_has_parser, plain = cat()
    has_parser, parsed = cat("--")

    assert has_parser and not plain_has_parser
    assert plain == parsed


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
def test_a_worker_that_is_forked_just_after_a_read_can_apply_deltas(team):
    lines = "".join(f"{number}\n" for number in range(2000))
    team.founder(files={"a": lines, "b": lines + "more"})
    program = """
import os, signal, sys, packchain
with packchain.open_remote(sys.argv[1]) as remote:
    remote.list_dir("main")
if os.fork() == 0:
    signal.alarm(60)
    with packchain.open_remote(sys.argv[1]) as remote:
        print(remote.read_blob("main", "b").removeprefix(remote.read_blob("main", "a")).decode())
else:
    os.wait()
"""

    assert run(sys.executable, "-c", program, team.url).stdout == "more\n"
