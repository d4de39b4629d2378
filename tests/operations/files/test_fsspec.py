"""The fsspec file system: no way in may give another revision's bytes."""

import io
import json
import os
import pickle
import sys
import zipfile
from datetime import UTC, datetime

import duckdb
import fsspec
import pandas
import pyarrow.dataset
import pytest
from fsspec.implementations.cached import CachingFileSystem, SimpleCacheFileSystem, WholeFileCacheFileSystem

import packchain
from packchain.filesystem import GitwalFileSystem
from tests.support.git import run
from tests.support.team import Team
from tests.support.users import push_in_process

CACHES = ["simplecache", "filecache"]


def version(word, number):
    """Files whose sizes are the same in every version, so that only their content tells them apart."""
    table = pandas.DataFrame({"n": [number]})
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zip:
        zip.writestr("a", word)
    return {
        "v.txt": word,
        "a.zip": archive.getvalue(),
        "data/a.csv": f"n\n{number}\n",
        "tables/a.parquet": table.to_parquet(),
    }


@pytest.fixture
def repo(team, monkeypatch):
    """`v1` reads "one", and `main` reads "two". All commits have the same time."""
    monkeypatch.setenv("GIT_COMMITTER_DATE", "1700000000 +0200")
    repo = team.repo()
    repo.commit(version("one", 1))
    repo.git("tag", "-m", "v1", "v1")
    repo.commit(version("two", 2))
    repo.push("main", "v1", "v1^{}:refs/heads/topic/old")
    return repo


def push_six(team, repo):
    repo.commit(version("six", 6))
    push_in_process(team, repo, "main")


def read(url, **options):
    with fsspec.open(url, "rt", **options) as file:
        return file.read()


def read_each(urls, **options):
    """Read the files one by one, then all in one context, for which a cache has other code."""
    files = fsspec.open_files(urls, "rb", **options)
    singly = [file.open().read() for file in files]
    with fsspec.open_files(urls, "rb", **options) as opened:
        assert [file.read() for file in opened] == singly
    return b" ".join(singly).decode()


def test_paths_of_the_own_revision_stay_plain(team, repo):
    fs, path = fsspec.core.url_to_fs("gitwal://v1:data/", remote=team.url)

    assert path == "data" and fs.ls(path, detail=False) == fs.glob("gitwal://v1:data/*") == ["data/a.csv"]
    assert fs.cat(["v.txt", "gitwal://v1:data/a.csv"]) == {"v.txt": b"one", "data/a.csv": b"n\n1\n"}
    assert fs.cat("gitwal://v.txt") == b"one"
    assert fsspec.get_fs_token_paths("gitwal://v1:*.txt", storage_options={"remote": team.url})[2] == ["v.txt"]
    assert dict(fsspec.get_mapper("gitwal://v1:data", remote=team.url)) == {"a.csv": b"n\n1\n"}
    push_six(team, repo)
    assert fs.cat("gitwal://main:v.txt") == b"two"


@pytest.mark.parametrize("cache", ["", "simplecache::", "filecache::"])
def test_each_url_of_a_list_keeps_its_revision(team, repo, cache):
    def read_all(*urls):
        return read_each([f"{cache}gitwal://{url}" for url in urls], gitwal={"remote": team.url})

    assert read_all("v1:v.txt", "main:v.txt", "topic/old:v.txt") == "one two one"
    assert read_all("v1:v.txt", "v.txt") == "one two"
    assert read_all("v.txt", "main~1:v.txt") == "two one"
    assert read_all("v1:*.txt", "main:*.txt", "main:**/*.csv", "v1:data/?.csv") == "one two n\n2\n n\n1\n"


def test_the_paths_of_a_list_keep_their_revisions_in_other_libraries(team, repo):
    urls = ["gitwal://v1:tables/a.parquet", "gitwal://main:tables/a.parquet", "gitwal://tables/a.parquet"]
    fs, _, paths = fsspec.get_fs_token_paths(urls, storage_options={"remote": team.url})

    assert pyarrow.dataset.dataset(paths, filesystem=fs).to_table().to_pydict() == {"n": [1, 2, 2]}
    assert read_each(["gitwal://v1:v.txt", "gitwal://v.txt"], remote=team.url, rev="v1") == "one one"
    assert read("zip://a::simplecache::gitwal://v1:a.zip", gitwal={"remote": team.url}) == "one"
    with pytest.raises(ValueError, match="open each by itself"):
        read_each(["zip://a::gitwal://v1:a.zip", "zip://a::gitwal://main:a.zip"], gitwal={"remote": team.url})


def test_names_from_another_revision_lead_back_to_it(team, repo, home):
    fs = fsspec.filesystem("gitwal", remote=team.url)

    assert [fs.cat(name) for name in fs.glob("gitwal://v1:*.txt")] == [b"one"]
    assert [fs.cat(name) for name in fs.ls("gitwal://v1:data", detail=False)] == [b"n\n1\n"]
    assert next(fs.walk("gitwal://v1:"))[1:] == (["data", "tables"], ["a.zip", "v.txt"])
    fs.get("gitwal://v1:data", "copy", recursive=True)
    assert (home / "copy/a.csv").read_text() == "n\n1\n"
    assert read(fsspec.open("gitwal://v1:v.txt", remote=team.url).full_name, remote=team.url) == "one"
    with pytest.raises(FileNotFoundError):
        fs.cat("gitwal://v9:v.txt")


def test_a_colon_in_a_path_is_no_revision(team):
    team.founder(files={"main:a": "colon", "a": "plain"})
    fs = fsspec.filesystem("gitwal", remote=team.url)

    assert fs.cat("main:a") == fs.cat("gitwal://main:main:a") == fs.cat(fs.unstrip_protocol("main:a")) == b"colon"


def test_other_names_for_rev_are_taken_and_none_is_ignored(team, repo):
    for name in ("rev", "ref", "revision", "branch", "tag", "commit", "sha"):
        assert read("gitwal://v.txt", remote=team.url, **{name: "v1"}) == "one"
    with pytest.raises(ValueError, match="rev and branch name different revisions"):
        read("gitwal://v.txt", remote=team.url, rev="v1", branch="main")
    with pytest.raises(ValueError, match="is at v1; make another for main"):
        read("gitwal://main:v.txt", remote=team.url, ref="v1")
    with pytest.raises(ValueError, match="takes no option 'ref'"):
        fsspec.filesystem("gitwal", remote=team.url).cat("v.txt", ref="v1")
    with pytest.warns(packchain.GitwalWarning, match="ignores the option 'version'") as warnings:
        read("gitwal://v.txt", remote=team.url, version="secret", use_listings_cache=False, skip_instance_cache=True)
    assert len(warnings) == 1 and "secret" not in str(warnings[0].message)
    with pytest.warns(packchain.GitwalWarning, match="the cache ignores the option 'rev'"):
        read("simplecache::gitwal://v.txt", gitwal={"remote": team.url}, rev="v1")


@pytest.mark.parametrize("same_names", [False, True])
@pytest.mark.parametrize("cache", [*CACHES, "simplecache::filecache"])
def test_one_cache_folder_serves_many_revisions_and_remotes(team, repo, tmp_path, monkeypatch, cache, same_names):
    folders = {name: {"cache_storage": str(tmp_path / name), "same_names": same_names} for name in cache.split("::")}
    other = Team(tmp_path / "other").founder(files={"v.txt": "ten"})

    def cached(url, **options):
        return read(f"{cache}::gitwal://{url}", gitwal=options, **folders)

    monkeypatch.chdir(repo.path)
    assert [cached("v1:v.txt"), cached("main:v.txt"), cached("v.txt", rev="v1")] == ["one", "two", "one"]
    push_six(team, repo)
    assert [cached("main:v.txt"), cached("main~1:v.txt")] == ["six", "two"]
    opened_here = fsspec.open(f"{cache}::gitwal://main:v.txt", **folders)
    monkeypatch.chdir(other.path)
    assert [cached("main:v.txt"), cached("main:v.txt", remote=team.url)] == ["ten", "six"]
    assert opened_here.open().read() == b"six"
    local = fsspec.open_local(f"{cache}::gitwal://v1:v.txt", gitwal={"remote": team.url}, **folders)
    assert read(local) == "one" and (os.path.basename(local) == "v.txt") == same_names


@pytest.mark.parametrize("cache", CACHES)
def test_a_cache_downloads_an_unchanged_file_once(team, repo, cache, monkeypatch):
    options = {"gitwal": {"remote": team.url}, cache: {"cache_storage": os.path.abspath("cache")}}
    assert read(f"{cache}::gitwal://main:v.txt", **options) == "two"
    repo.commit_and_push()

    monkeypatch.setattr(GitwalFileSystem, "get_file", None)
    assert read(f"{cache}::gitwal://v.txt", **options) == "two"


@pytest.mark.parametrize("cache", CACHES)
def test_a_cache_that_is_built_by_hand_keeps_revisions_apart(team, repo, cache):
    for rev, word in (("v1", b"one"), ("main", b"two")):
        for first_call in (lambda fs: fs.cat("v.txt"), lambda fs: fs.open("v.txt").read()):
            files = fsspec.filesystem("gitwal", remote=team.url, rev=rev)
            cached = fsspec.filesystem(cache, fs=files, cache_storage=os.path.abspath("cache"))
            assert first_call(cached) == word
            assert cached.cat_ranges(["v.txt"], [1], [3]) == [word[1:]]


def test_check_files_notices_a_push_and_a_file_can_be_dropped_from_the_cache(team, repo):
    options = {"target_protocol": "gitwal", "target_options": {"remote": team.url}}
    cached = WholeFileCacheFileSystem(check_files=True, cache_storage="cache", **options)
    assert cached.cat("v.txt") == b"two"
    two = repo.id()

    push_six(team, repo)

    assert cached.open(f"gitwal://{two}:v.txt").read() == b"two"
    assert cached.cat("v.txt") == cached.open("v.txt").read() == b"six"
    before = set(os.listdir("cache"))
    cached.pop_from_cache("v.txt")
    (dropped,) = before - set(os.listdir("cache"))
    assert dropped.startswith(repo.id("main:v.txt"))


def test_a_push_during_a_download_does_not_spoil_the_cache(team, repo, monkeypatch):
    options = {"gitwal": {"remote": team.url}, "simplecache": {"cache_storage": os.path.abspath("cache")}}
    get_file = GitwalFileSystem.get_file

    def get_file_after_a_push(self, *arguments):
        push_six(team, repo)
        fsspec.open("simplecache::gitwal://v.txt", **options)
        get_file(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(packchain.StoreUnavailable, match="read it again"):
        patch.setattr(GitwalFileSystem, "get_file", get_file_after_a_push)
        read("simplecache::gitwal://v.txt", **options)

    assert read("simplecache::gitwal://main~1:v.txt", **options) == "two"


def test_what_cannot_be_made_safe_is_refused(team, repo, monkeypatch):
    with pytest.raises(ValueError, match="use filecache"):
        read("blockcache::gitwal://v.txt", gitwal={"remote": team.url})

    cached = SimpleCacheFileSystem(fs=GitwalFileSystem(team.url))
    del cached._mapper
    with pytest.raises(packchain.StoreError, match="no longer has `_mapper`"):
        cached.open("v.txt")

    monkeypatch.delattr(fsspec.AbstractFileSystem, "_get_kwargs_from_urls")
    with pytest.raises(packchain.StoreError, match="no longer has `_get_kwargs_from_urls`"):
        GitwalFileSystem(team.url)


def test_a_worker_elsewhere_reads_the_commits_that_were_pickled(team, repo, tmp_path, monkeypatch):
    monkeypatch.chdir(repo.path)
    open_file = fsspec.filesystem("gitwal").open("v.txt")
    open_file.read(1)
    work = {
        "files": [
            fsspec.open("gitwal://origin/main:v.txt"),
            fsspec.open("gitwal://v.txt", remote=os.path.relpath(team.folder)),
            *fsspec.open_files(["gitwal://v1:v.txt", "gitwal://main:v.txt"]),
            fsspec.open("simplecache::gitwal://main:v.txt"),
            fsspec.open("filecache::gitwal://v.txt", filecache={"cache_storage": str(tmp_path / "cache")}),
        ],
        "open": [open_file, fsspec.open("gitwal://v.txt", "rt").open()],
        "fs": fsspec.filesystem("gitwal"),
    }
    (tmp_path / "work").write_bytes(pickle.dumps(work))
    as_json = GitwalFileSystem(team.url, "main").to_json()
    repo.git("reset", "--hard", "v1")
    repo.commit(version("six", 6))
    repo.push("+main")
    script = """if True:
        import pickle
        work = pickle.load(open("work", "rb"))
        print([file.open().read() for file in work["files"]], [file.read() for file in work["open"]])
        print(pickle.loads(pickle.dumps(work["fs"])).cat("v.txt"))
    """

    assert run(sys.executable, "-c", script, cwd=tmp_path).stdout.splitlines() == [
        "[b'two', b'two', b'one', b'two', b'two', b'two'] [b'wo', 'two']",
        "b'two'",
    ]
    assert fsspec.AbstractFileSystem.from_json(as_json).cat("v.txt") == b"two"
    assert json.loads(as_json)["remote"] == team.url


def test_a_pickle_finds_the_key_file_that_the_clone_names(team, home, monkeypatch):
    repo = team.repo()
    packchain.keygen(repo.path / ".git/key")
    repo.git("config", "gitwal.keyFile", ".git/key")
    repo.commit_and_push({"v.txt": "one"})
    monkeypatch.chdir(repo.path)
    fs = fsspec.filesystem("gitwal")
    monkeypatch.chdir(home)

    assert pickle.loads(pickle.dumps(fs)).cat("v.txt") == b"one"
    with pytest.raises(packchain.EncryptionError):
        fsspec.filesystem("gitwal", remote=team.url)


def test_caches_of_other_file_systems_pickle_as_before(team, repo, home):
    read("simplecache::gitwal://v.txt", gitwal={"remote": team.url})
    (home / "local").write_text("local")

    loaded = pickle.loads(pickle.dumps(fsspec.open(f"simplecache::file://{home}/local")))

    assert isinstance(loaded.fs, CachingFileSystem) and loaded.open().read() == b"local"


def test_ids_and_tokens_change_with_the_content(team, repo):
    old, before = (fsspec.filesystem("gitwal", remote=team.url, rev=rev) for rev in ("v1", "main"))
    copy = pickle.loads(pickle.dumps(before))
    push_six(team, repo)
    after = fsspec.filesystem("gitwal", remote=team.url, rev="main")

    assert after.info("v.txt")["id"] == after.ukey("v.txt") == repo.id("main:v.txt")
    assert [entry["id"] for entry in old.ls("data")] == [repo.id("v1:data/a.csv")]
    assert len({fs.checksum("v.txt") for fs in (old, before, after)}) == 3
    assert len({fs.__dask_tokenize__() for fs in (old, before, after)}) == 3
    assert copy == before != after


def test_times_and_sizes(team, repo):
    fs = fsspec.filesystem("gitwal", remote=team.url, rev="v1")

    assert fs.modified("v.txt") == fs.modified("data") == datetime.fromtimestamp(1700000000, UTC)
    assert fs.open("v.txt").size == 3 and fs.read_block("data/a.csv", 2, 100) == b"1\n"
    with pytest.raises(FileNotFoundError):
        fs.modified("absent")


def test_links_are_followed_inside_the_tree_only(team, home):
    repo = team.repo()
    (repo.path / "dir").mkdir()
    (repo.path / "module").mkdir()
    repo.git("update-index", "--add", "--cacheinfo", f"160000,{'7' * 40},module")
    (home / "secret").write_text("not in the repository")
    good = {"file": "dir/sub/f", "dir/up": "../file", "deep": "dir/sub", "dir/back": "../deep/../sub/f", "top": "."}
    bad = {"absolute": home / "secret", "out": "../top/file", "dangling": "no", "loop": "loop", "in": "module/f"}
    for name, target in {**good, **bad}.items():
        (repo.path / name).symlink_to(target)
    repo.commit_and_push({"dir/sub/f": "content"})
    fs = fsspec.filesystem("gitwal", remote=team.url)

    for path in ("file", "dir/up", "deep/f", "dir/back", "top/top/file"):
        assert fs.cat(path) == (repo.path / path).read_bytes() and fs.size(path) == 7
    assert fs.info("file") == {**fs.info("dir/sub/f"), "name": "file", "islink": True}
    assert not fs.info("deep/f")["islink"] and fs.isdir("deep") and fs.glob("deep/*") == ["deep/f"]
    for name in bad:
        assert not fs.exists(name)
        with pytest.raises(FileNotFoundError, match=name):
            fs.open(name)
    assert {entry["name"] for entry in fs.ls("") if entry["type"] == "link"} == {*bad, "deep", "top"}
    assert fs.find("") == sorted([*good, *bad, "dir/sub/f"]) and fs.ls("module") == []
    with pytest.warns(packchain.GitwalWarning, match="a link is left out"):
        fs.get("", "copy", recursive=True)
    assert sorted(os.listdir("copy")) == ["deep", "dir", "file", "module", "top"]
    assert (home / "copy/dir/up").read_text() == "content"


def test_pandas_and_pyarrow_read_a_directory_of_each_revision(team, repo):
    for rev, number in (("v1", 1), ("main", 2)):
        options = {"remote": team.url}
        assert list(pandas.read_parquet(f"gitwal://{rev}:tables/", storage_options=options).n) == [number]
        for load, path in ((pandas.read_csv, "data/a.csv"), (pandas.read_parquet, "tables/a.parquet")):
            cached = load(f"simplecache::gitwal://{rev}:{path}", storage_options={"gitwal": options})
            assert list(cached.n) == [number]
    dataset = pyarrow.dataset.dataset("tables", filesystem=fsspec.filesystem("gitwal", remote=team.url))
    pickled = pickle.dumps(dataset)
    push_six(team, repo)
    assert pickle.loads(pickled).to_table().to_pydict() == {"n": [2]}


def test_duckdb_reads_each_revision(team, repo):
    def numbers(source):
        return [n for (n,) in database.sql(f"select n from {source}").fetchall()]

    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.register_filesystem(fsspec.filesystem("gitwal", remote=team.url))
        assert numbers("read_parquet('gitwal://tables/a.parquet')") == [2]
        assert numbers("read_parquet(['gitwal://v1:tables/*.parquet', 'gitwal://main:tables/a.parquet'])") == [1, 2]
        assert numbers("read_csv('gitwal://topic/old:data/*.csv')") == [1]

        push_six(team, repo)
        database.unregister_filesystem("gitwal")
        database.register_filesystem(fsspec.filesystem("gitwal", remote=team.url))
        assert numbers("read_parquet('gitwal://tables/a.parquet')") == [6]
