"""Each way to fetch is taken where it should be, with the real thresholds, and brings what git's server would."""

import re

import pytest

import packchain
from tests.support.git import Repo, noise
from tests.support.history import generate_history


@pytest.fixture
def ways(tmp_path, monkeypatch):
    """Returns the ways that `GITWAL_TRACE` has named since it was last asked."""
    trace = tmp_path / "trace"
    monkeypatch.setenv("GITWAL_TRACE", str(trace))

    def taken():
        text = trace.read_text()
        trace.unlink()
        return re.findall("^trace: fetch by ([a-z ]+): .+", text, re.MULTILINE)

    return taken


@pytest.fixture
def source(tmp_path):
    """A history of 800 commits, which also serves as the native remote. Its branch `old` is 300 behind."""
    repo = generate_history(tmp_path / "history", commits=800, files=30, lines=20)
    repo.git("config", "uploadpack.allowFilter", "true")
    repo.git("branch", "old", "main~300")
    return repo


def stored_objects(repo):
    return set(repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split())


def test_the_trace_names_the_way_of_each_clone(team, source, ways):
    source.git("push", "-q", team.url, "main")

    for options, way in (
        ([], "whole segments"),
        (["-c", "gitwal.trustIndex=true"], "trusted index"),
        (["--filter=blob:none"], "sections"),
        (["--depth=5"], "single objects"),
        (["--depth=400"], "staged pack"),
    ):
        assert team.clone("--bare", *options).id("main") == source.id("main")
        assert ways() == [way], options


def test_a_filtered_clone_leaves_out_a_branch_of_the_same_push(team, source, ways):
    source.git("push", "-q", team.url, "main", "old")
    tag_objects = {source.id(name) for name in tags(source)}

    for number, filter in enumerate(("tree:0", "blob:none")):
        options = ("--bare", "--single-branch", "-b", "old", "--no-tags", f"--filter={filter}")
        native = Repo.clone(f"file://{source.path}", team.root / f"native{number}", *options)
        clone = team.clone(*options)
        assert ways() == ["sections"]
        assert stored_objects(clone) == stored_objects(native) - tag_objects


def tags(repo):
    return [name for name in repo.refs() if name.startswith("refs/tags/")]


@pytest.mark.parametrize("filter", ["tree:0", "tree:2", "combine:blob:limit=500+tree:1", "blob:limit=500"])
def test_a_partial_clone_fetches_deepens_and_unshallows_a_long_history(team, source, ways, filter):
    source.git("tag", "-d", *(name.removeprefix("refs/tags/") for name in tags(source)))
    source.git("push", "-q", team.url, "old")
    options = ("--bare", "-b", "old", "--depth=2", f"--filter={filter}")
    clones = [team.clone(*options), Repo.clone(f"file://{source.path}", team.root / "native", *options)]
    source.git("push", "-q", team.url, "main")
    packchain.compact(team.url, force=True)
    ways()

    for arguments in (["main:main"], ["--deepen=220", "old"], ["--unshallow", "old"]):
        for clone in clones:
            clone.git("fetch", "-q", "origin", *arguments)
        assert ways() == ["staged pack"], arguments
        assert clones[0].git("rev-list", "--all") == clones[1].git("rev-list", "--all")
        clones[0].fsck()
    assert clones[0].git("show", "main~400") == source.git("show", "main~400")


def test_a_filter_by_size_and_depth_downloads_only_some_large_files(team, ways):
    repo = team.repo()
    for number in range(4):
        repo.commit({f"a/b/deep{number}": noise(200_000, number), f"top{number}": noise(3000 * number, number)})
    filler = "".join(f"commit refs/heads/main\ncommitter T <t@x> {time} +0000\ndata 0\n" for time in range(250))
    repo.git("fast-import", "--quiet", input=filler.replace("data 0\n", "data 0\nfrom refs/heads/main^0\n", 1))
    repo.push()

    clone = team.clone("--bare", "--depth=300", "--filter=combine:blob:limit=5k+tree:2")

    assert ways() == ["staged pack"]
    files = [f"top{number}" for number in range(4)] + ["a/b/deep0"]
    assert [file for file in files if repo.id(f"main:{file}") in stored_objects(clone)] == ["top0", "top1"]


def test_a_partial_clone_follows_the_tag_of_a_tree_whose_commit_is_tagged_too(team):
    repo = team.founder()
    repo.git("tag", "-m", "tree", "of-tree", "HEAD^{tree}")
    repo.git("tag", "-m", "commit", "of-commit")
    repo.push("--tags")

    clone = team.clone("--bare", "--depth=1", "--filter=blob:none")

    assert clone.refs() == {name: id for name, id in repo.refs().items() if "remotes" not in name}


def test_a_single_branch_clone_follows_a_tag_of_the_empty_tree_only_if_it_has_that_tree(team):
    repo = team.repo()
    repo.git("commit", "-q", "--allow-empty", "-m", "empty")
    repo.git("tag", "-m", "empty", "empty", "HEAD^{tree}")
    repo.commit()
    repo.push("main", "empty")

    assert tags(team.clone("--single-branch")) == ["refs/tags/empty"]
    assert tags(team.clone("--depth=1")) == []


def test_a_cut_by_date_lists_the_shallow_commits_behind_a_shallow_merge_as_git_does(team):
    repo = team.repo()

    def commit(time, *parents):
        options = [word for parent in parents for word in ("-p", parent)]
        date = {"GIT_COMMITTER_DATE": f"{1_600_000_000 + time} +0000"}
        return repo.git("commit-tree", "-m", "commit", *options, repo.git("write-tree"), env=date)

    old = commit(1)
    recent = commit(20, old)
    merge = commit(30, recent, old)
    repo.git("update-ref", "refs/heads/main", merge)
    repo.push("main")

    for clone in (
        team.clone("--shallow-since=1600000010"),
        Repo.clone(f"file://{repo.path}", team.root / "native", "--shallow-since=1600000010"),
    ):
        assert clone.git("rev-list", "--all") == merge
        assert set((clone.path / ".git/shallow").read_text().split()) == {merge, recent}
