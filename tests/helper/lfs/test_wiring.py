"""Git-lfs reaches the agent wherever it would reach a git server, and nowhere else."""

import shutil

import pytest

import packchain
from tests.support.git import Repo, gitwal, run
from tests.support.team import Team

ATTRIBUTES = {".gitattributes": "*.bin filter=lfs -text\n"}
SPELLINGS = {
    "two slashes": {"remote.origin.url": "gitwal://{}/Remote"},
    "relative": {"remote.origin.url": "gitwal::../Remote"},
    "options": {"remote.origin.url": "gitwal::file://{}/Remote?engine=packchain"},
    "insteadOf": {"remote.origin.url": "team:Remote", "url.gitwal::{}/.insteadOf": "team:"},
    "insteadOf, to a folder": {"remote.origin.url": "team:Remote/", "url.gitwal::{}/.insteadOf": "team:"},
    "insteadOf, to two slashes": {"remote.origin.url": "team:Remote", "url.gitwal://{}/.insteadOf": "team:"},
    "vcs": {"remote.origin.url": "{}/Remote", "remote.origin.vcs": "gitwal"},
}
PUSH_SPELLINGS = {
    "pushurl": {"remote.origin.pushurl": "gitwal::{}/Remote"},
    "pushurl with two slashes": {"remote.origin.pushurl": "gitwal://{}/Remote"},
    "pushurl by insteadOf": {"remote.origin.pushurl": "team:Remote", "url.gitwal://{}/.insteadOf": "team:"},
    "pushInsteadOf": {"url.gitwal://{}/Remote.pushInsteadOf": "file://{}/other.git"},
}


def configure(repo, settings):
    for key, value in settings.items():
        repo.git("config", key.format(repo.path.parent), value.format(repo.path.parent))


def files_at(url):
    return packchain.status(url).lfs.objects


def files_in(bare):
    return len([path for path in (bare.path / "lfs/objects").rglob("*") if path.is_file()])


@pytest.fixture
def other(tmp_path):
    return Repo.init(tmp_path / "other.git", "--bare")


@pytest.fixture
def repo(tmp_path, other):
    repo = Repo.init(tmp_path / "work", origin=f"file://{other.path}")
    repo.commit({**ATTRIBUTES, "sub/a.bin": "a"})
    return repo


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_works_from_a_subfolder_and_leaves_nothing_that_outlives_it(tmp_path, repo, other, spelling):
    configure(repo, SPELLINGS[spelling])
    gitwal("init", tmp_path / "Remote")
    below = Repo(repo.path / "sub")
    below.git("fetch")

    below.git("lfs", "push", "origin", "main")
    assert files_at(tmp_path / "Remote") == 1
    repo.commit({"b.bin": "b"})
    below.push("main")
    shutil.rmtree(repo.path / ".git/lfs/objects")
    below.git("lfs", "fetch")
    assert files_at(tmp_path / "Remote") == 2

    repo.attempt("config", "--unset", "remote.origin.vcs")
    repo.git("remote", "set-url", "origin", f"file://{other.path}")
    repo.git("lfs", "push", "--all", "origin")
    assert files_in(other) == 2


@pytest.mark.parametrize("spelling", PUSH_SPELLINGS)
def test_files_follow_the_push_url(tmp_path, repo, other, spelling):
    configure(repo, PUSH_SPELLINGS[spelling])

    repo.git("push", "origin", "main")

    assert (files_at(tmp_path / "Remote"), files_in(other)) == (1, 0)
    assert "lfspushurl" not in repo.git("config", "--list")


@pytest.mark.parametrize(
    "url", ["gitwal://{}/Remote", "gitwal::../Remote", "gitwal::{}/Remote?engine=packchain", "team:Remote"]
)
def test_files_follow_a_bare_url(tmp_path, repo, other, url):
    configure(repo, {"url.gitwal://{}/.insteadOf": "team:"})

    Repo(repo.path / "sub").run("push", url.format(tmp_path), "main")

    assert (files_at(tmp_path / "Remote"), files_in(other), repo.git("remote")) == (1, 0, "origin")


def test_a_fetch_that_brings_nothing_sets_lfs_up(team):
    team.founder(files={**ATTRIBUTES, "a.bin": "content"})
    seeded = Repo.clone(team.clone("--mirror").path, team.root / "ci", env={"GIT_LFS_SKIP_SMUDGE": "1"})
    seeded.git("remote", "set-url", "origin", team.url)

    seeded.git("fetch")
    seeded.git("lfs", "pull")

    assert (seeded.path / "a.bin").read_text() == "content"


@pytest.mark.parametrize("setting", ["lfs.url", "remote.origin.lfsurl", ".lfsconfig", ".lfsconfig, two slashes"])
def test_a_separate_gitwal_remote_gets_the_files(team, setting):
    store = f"gitwal://{team.root}/big" if "slashes" in setting else f"gitwal::{team.root}/big"
    repo, options = team.repo(), []
    if setting.startswith("."):
        repo.git("config", "--file", ".lfsconfig", "lfs.url", store)
    else:
        repo.git("config", setting, store)
        options = ["-c", f"{setting}={store}"]

    repo.commit_and_push({**ATTRIBUTES, "a.bin": "content"})

    assert (files_at(team.url), files_at(store)) == (0, 1)
    assert "all are kept" in gitwal("gc", "--lfs", "--grace-hours=0", store).stderr
    assert (team.clone(*options).path / "a.bin").read_text() == "content"


def test_a_remote_with_options_in_git_config_knows_itself_in_lfs_url(tmp_path, s3):
    team = Team(tmp_path, f"{s3.url}/app")
    repo = team.repo()
    repo.git("config", "--global", f"gitwal.{s3.url}/.endpoint", s3.server.environment()["AWS_ENDPOINT_URL"])
    repo.git("config", "lfs.url", team.url)
    repo.commit({**ATTRIBUTES, "a.bin": "content"})

    repo.git("push", "--no-verify", "origin", "main")

    assert files_at(team.url) == 1


def test_a_push_keeps_no_files_that_belong_on_an_lfs_server(team, other):
    repo = team.repo()
    repo.git("config", "lfs.url", f"file://{other.path}")

    repo.commit_and_push({**ATTRIBUTES, "a.bin": "content"})

    assert (files_at(team.url), files_in(other)) == (0, 1)


def test_a_committed_lfsconfig_cannot_send_credentials_to_an_endpoint_of_its_own(team):
    repo = team.repo()
    repo.git("config", "--file", ".lfsconfig", "lfs.url", "gitwal::gs://b/p?endpoint=http://127.0.0.1:9")
    repo.commit({**ATTRIBUTES, "a.bin": "content"})

    failure = repo.attempt("push", "origin", "main")

    assert failure.returncode and ".lfsconfig names an endpoint of its own" in failure.stdout + failure.stderr


@pytest.mark.parametrize("fetched_since", [True, False])
def test_what_release_1_left_in_the_config_sends_no_file_astray(tmp_path, repo, other, old_release, fetched_since):
    repo.git("remote", "set-url", "origin", f"gitwal://{tmp_path}/Remote")
    repo.git("push", "origin", "main", env=old_release)
    if fetched_since:
        repo.git("fetch")
    repo.git("remote", "set-url", "origin", f"file://{other.path}")
    repo.commit({"b.bin": "b"})

    if not fetched_since:
        failure = repo.attempt("push", "origin", "main")
        assert "run the command again" in failure.stdout + failure.stderr
    repo.push("main")

    assert files_at(tmp_path / "Remote") == 1 and files_in(other) >= 1


def test_without_git_lfs_the_config_is_left_alone(team, tmp_path):
    team.founder()
    (tmp_path / "bin").mkdir()
    for program in ("git", "git-remote-gitwal"):
        (tmp_path / "bin" / program).symlink_to(shutil.which(program))

    run("git", "clone", team.url, "copy", env={"PATH": str(tmp_path / "bin")})

    assert "lfs." not in Repo("copy").git("config", "--local", "--list")


@pytest.mark.parametrize("given_by", ["variable", "config"])
def test_a_relative_key_file_works_through_a_clone_and_inside_it(team, given_by):
    packchain.keygen(team.root / "team.key")
    founder = team.repo()
    founder.git("config", "gitwal.keyFile", team.root / "team.key")
    founder.commit_and_push({**ATTRIBUTES, "sub/a.bin": "content"})
    variables = {"GITWAL_KEY_FILE": "team.key"} if given_by == "variable" else {}
    options = ["-c", "gitwal.keyFile=team.key"] if given_by == "config" else []

    clone = team.clone(*options, cwd=team.root, env=variables)
    assert (clone.path / "sub/a.bin").read_text() == "content"

    clone.commit({"b.bin": "more"})
    Repo(clone.path / "sub").git("push", env=variables)
    assert gitwal("cat", "origin", "main:b.bin", cwd=clone.path, env=variables).stdout == "more"
