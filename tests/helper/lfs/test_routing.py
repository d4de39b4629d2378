"""A push to a gitwal remote sends no LFS file to a server that the user did not choose for it.

The clone's origin is an ordinary repository, to which git-lfs falls back when it does not know a remote.
"""

import os
import shutil
import subprocess
import sys

import pytest

import packchain
from tests.support.git import TIMEOUT, Repo, complaint, run

GIT_LFS = 'git lfs pre-push "$@"'
# Git-lfs would take this remote for an ssh host.
HIDDEN_PUSH_URL = ("url.gitwal://{vault}.pushInsteadOf", "file://{origin}")


class Scene:
    def __init__(self, root):
        self.root = root
        self.origin = Repo.init(root / "origin.git", "--bare")
        self.repo = Repo.init(root / "work", origin=f"file://{self.origin.path}")
        self.repo.git("tag", "v1", self.repo.commit({".gitattributes": "*.bin filter=lfs -text\n"}))
        self.repo.commit({"pay.bin": "salaries"})
        self.repo.pre_push(GIT_LFS)
        self.vault = f"gitwal::{root}/vault"

    def configure(self, *arguments):
        paths = {"vault": self.root / "vault", "origin": self.origin.path}
        self.repo.git("config", *(argument.format(**paths) for argument in arguments))

    def files(self):
        """How many LFS files the vault has, and how many origin has."""
        in_vault = packchain.status(self.vault).lfs.objects if (self.root / "vault").exists() else 0
        return in_vault, sum(path.is_file() for path in (self.origin.path / "lfs/objects").rglob("*"))

    def has_routes(self):
        return "lfspushurl" in self.repo.git("config", "--list") or any(self.repo.path.glob(".git/gitwal/route-*"))

    def push_in_own_job(self, remote, hook):
        """Returns once git, the helper and the hook have all ended, as they share this pipe."""
        self.repo.pre_push(hook)
        command = ["git", "push", remote, "main"]
        subprocess.run(command, cwd=self.repo.path, capture_output=True, start_new_session=True, timeout=TIMEOUT)
        self.repo.pre_push(GIT_LFS)


@pytest.fixture
def scene(tmp_path):
    return Scene(tmp_path)


@pytest.fixture
def encrypted(tmp_path, monkeypatch):
    packchain.keygen(tmp_path / "key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))


def test_a_push_that_ends_meanwhile_removes_only_its_own_route(scene):
    scene.repo.pre_push(f"git push -q --no-verify {scene.vault} v1 </dev/null && {GIT_LFS}")

    scene.repo.git("push", scene.vault, "main")

    assert scene.files() == (1, 0) and not scene.has_routes()


def test_a_push_does_not_lean_on_the_route_of_one_that_ends_first(scene):
    started, ended = scene.root / "started", scene.root / "ended"
    os.mkfifo(started), os.mkfifo(ended)
    second = f"SECOND=1 git push {scene.vault} main </dev/null >/dev/null 2>&1 & cat {started}"
    scene.repo.pre_push(f'if [ "$SECOND" ]; then : >{started}; cat {ended}; {GIT_LFS}; : >{started}; else {second}; fi')

    scene.repo.git("push", scene.vault, "v1")
    ended.write_text("")
    started.read_text()

    assert scene.files() == (1, 0)


@pytest.mark.parametrize("remote", ["URL", "origin"])
def test_a_push_is_refused_while_the_config_is_locked(scene, remote):
    scene.configure(*HIDDEN_PUSH_URL)
    if remote == "URL":
        scene.repo.git("push", scene.vault, "v1")  # Only the route is left to write.
    (scene.repo.path / ".git/config.lock").touch()

    refusal = complaint(scene.repo.attempt("push", scene.vault if remote == "URL" else remote, "main"))

    assert "config.lock" in refusal and scene.files() == (0, 0) and not scene.has_routes()


def test_a_remote_that_needs_no_route_takes_a_push_while_the_config_is_locked(scene):
    scene.repo.git("remote", "add", "vault", scene.vault)
    scene.repo.git("push", "vault", "v1")
    (scene.repo.path / ".git/config.lock").touch()

    scene.repo.git("push", "vault", "main")
    scene.repo.git("push", scene.vault, "main:other")  # Git-lfs knows this URL by the remote's name.

    assert scene.files() == (1, 0)


def test_a_read_only_repository_is_refused_and_the_advice_works(scene):
    # Root obeys a file's mode only once it has given up this capability.
    git = ["setpriv", "--bounding-set=-dac_override", "git"] if os.geteuid() == 0 else ["git"]
    if not shutil.which(git[0]) or run(*git, "version", check=False).returncode:
        pytest.skip("root can write anywhere")
    run("chmod", "-R", "a-w", scene.repo.path / ".git")
    try:
        refusal = complaint(run(*git, "push", scene.vault, "main", cwd=scene.repo.path, check=False))
        assert "core.hooksPath=/dev/null" in refusal and scene.files() == (0, 0)
        run(*git, "-c", "core.hooksPath=/dev/null", "push", scene.vault, "main", cwd=scene.repo.path)
    finally:
        run("chmod", "-R", "u+w", scene.repo.path / ".git")
    assert scene.files() == (1, 0)


def test_a_route_that_git_lfs_would_not_see_is_no_route(scene):
    run("git", "config", "--file", scene.root / "only", "remote.origin.url", f"file://{scene.origin.path}")

    failure = scene.repo.attempt("push", scene.vault, "main", env={"GIT_CONFIG": str(scene.root / "only")})

    assert "another server" in complaint(failure) and scene.files() == (0, 0) and not scene.has_routes()


@pytest.mark.parametrize(
    ("remote", "settings"),
    [
        ("file://{origin}", [("url.gitwal::{vault}.pushInsteadOf", "file://{origin}")]),
        ("x", [("remote.x.url", "{origin}"), ("remote.x.pushurl", "{vault}"), ("remote.x.vcs", "gitwal")]),
        ("x", [("remote.x.url", "gitwal::{vault}"), ("remote.x.lfsurl", "")]),
        ("x", [("remote.x.url", "a:b"), ("url.gitwal::{vault}?engine=packchain.insteadOf", "a:b")]),
        (
            "x",
            [("--global", "remote.x.url", "file://{origin}"), ("url.gitwal::{vault}.pushInsteadOf", "file://{origin}")],
        ),
        ("x", [("remote.x.pushurl", "gitwal::{vault}"), ("url.file://{origin}.pushInsteadOf", "gitwal::{vault}")]),
        ("gitwal::{vault}", [("remote.origin.lfsurl", "file://{origin}")]),
        ("gitwal::{vault}", [("--file", ".lfsconfig", "remote.origin.lfsurl", "file://{origin}")]),
    ],
    ids=[
        "URL by pushInsteadOf",
        "vcs and pushurl",
        "empty lfsurl",
        "insteadOf with options",
        "global remote",
        "pushInsteadOf that only git-lfs applies",
        "lfsurl of origin",
        "committed lfsurl of origin",
    ],
)
def test_where_git_lfs_reads_the_config_otherwise_than_git(scene, remote, settings):
    for setting in settings:
        scene.configure(*setting)

    scene.repo.git("push", remote.format(vault=scene.root / "vault", origin=scene.origin.path), "main")

    assert scene.files() == (1, 0) and not scene.has_routes()


def test_a_remote_that_is_gitwal_only_for_pushes_still_downloads_from_its_own_server(scene):
    scene.repo.push("main")
    scene.configure(*HIDDEN_PUSH_URL)
    scene.repo.push("main")
    shutil.rmtree(scene.repo.path / ".git/lfs/objects")

    scene.repo.git("lfs", "fetch", "origin")

    assert scene.files() == (1, 1)


@pytest.mark.parametrize("scheme", ["proxy::", "proxy://"])
def test_a_push_through_the_proxy_is_routed(scene, scheme):
    scene.repo.git("push", f"{scheme}{scene.root}/vault", "main", env={"GIT_PROXY_HELPER": "gitwal"})

    assert scene.files() == (1, 0) and not scene.has_routes()


def test_a_push_to_a_url_does_not_lean_on_a_remote_that_is_removed_meanwhile(scene):
    scene.repo.git("remote", "add", "vault", scene.vault)
    scene.repo.pre_push(f"git remote remove vault && {GIT_LFS}")

    scene.repo.git("push", scene.vault, "main")

    assert scene.files() == (1, 0) and not scene.has_routes()


def test_a_linked_worktree_is_routed(scene):
    scene.repo.git("worktree", "add", "--detach", scene.root / "tree")

    Repo(scene.root / "tree").git("push", scene.vault, "main")

    assert scene.files() == (1, 0) and not scene.has_routes()


@pytest.mark.parametrize("kill", ["kill -KILL $PPID", "trap '' INT; kill -INT 0"], ids=["git", "Ctrl-C"])
def test_a_hook_that_outlives_its_push_keeps_the_route(scene, kill):
    other_push = f"git push -q --no-verify {scene.vault} v1 </dev/null"

    scene.push_in_own_job(scene.vault, f'refs=$(cat); {kill}; {other_push}; echo "$refs" | {GIT_LFS}')

    assert scene.files() == (1, 0)


def test_ctrl_c_leaves_no_route(scene):
    scene.push_in_own_job(scene.vault, "kill -INT 0")

    assert not scene.has_routes()


def test_the_route_of_a_killed_push_misleads_no_other_and_is_removed(scene):
    scene.push_in_own_job(scene.vault, "kill -KILL 0")
    assert scene.has_routes()

    scene.repo.push("main")
    assert scene.files() == (0, 1)

    # Killed processes stay in their group until someone reaps them, which not every container does.
    (lock_file,) = scene.repo.path.glob(".git/gitwal/route-*")
    os.utime(lock_file, (0, 0))
    scene.repo.git("push", f"{scene.vault}-2", "v1")
    assert not scene.has_routes()


def test_a_route_goes_at_once_when_its_job_has_ended(scene):
    scene.repo.git("push", scene.vault, "v1")
    script = (
        "import os; from gitwal_helper.lfs.routes import Route; from packchain.git.repository import Repository;"
        "os.setsid(); Route(Repository(os.environ), 'somewhere').add()"
    )
    run(sys.executable, "-c", script, cwd=scene.repo.path)
    assert scene.has_routes()

    scene.repo.git("fetch", scene.vault, "v1")

    assert not scene.has_routes()


def test_after_a_killed_push_a_remote_that_is_no_longer_gitwal_gets_its_files(scene):
    scene.configure(*HIDDEN_PUSH_URL)
    scene.push_in_own_job("origin", "kill -KILL 0")
    scene.configure("--unset", HIDDEN_PUSH_URL[0])
    assert scene.has_routes()

    scene.repo.push("main")

    assert scene.files() == (0, 1) and not scene.has_routes()


@pytest.mark.parametrize("where", [["--file", ".lfsconfig"], ["--local"]], ids=[".lfsconfig", "git config"])
def test_the_lfs_url_of_origin_gets_no_files_of_an_encrypted_remote(scene, encrypted, where):
    scene.configure(*where, "lfs.url", "file://{origin}")

    refusal = complaint(scene.repo.attempt("push", scene.vault, "main"))
    assert "lfs.url" in refusal and "in the clear" in refusal and scene.files() == (0, 0)

    scene.repo.git("-c", "lfs.pushurl=gitwal::", "push", scene.vault, "main")
    assert scene.files() == (1, 0)


def test_a_plain_server_that_was_chosen_for_an_encrypted_remote_is_obeyed_with_a_warning(scene, encrypted):
    scene.repo.git("remote", "add", "vault", scene.vault)
    scene.configure("--file", ".lfsconfig", "lfs.url", "file://{origin}")
    scene.configure("remote.vault.lfsurl", "file://{origin}")

    assert "in the clear" in scene.repo.run("push", "-q", "vault", "main").stderr
    assert scene.files() == (0, 1)


def test_a_separate_gitwal_remote_must_be_encrypted_too(scene, encrypted):
    run("gitwal", "init", scene.root / "plain", env={"GITWAL_KEY_FILE": ""})
    scene.configure("--file", ".lfsconfig", "lfs.url", f"gitwal::{scene.root}/plain")
    assert "in the clear" in complaint(scene.repo.attempt("push", scene.vault, "main"))

    scene.configure("--file", ".lfsconfig", "lfs.url", f"gitwal::{scene.root}/sealed")
    assert "in the clear" not in scene.repo.run("push", scene.vault, "main").stderr
    assert packchain.status(scene.root / "sealed").lfs.objects == 1


def test_a_push_names_an_lfsurl_that_is_left_from_a_move_and_not_its_password(scene):
    scene.repo.git("remote", "set-url", "origin", scene.vault)
    scene.configure("remote.origin.lfsurl", "https://me:secret@old.invalid/lfs")

    said = scene.repo.run("push", "-q", "--no-verify", "origin", "main").stderr

    assert "git config --unset remote.origin.lfsurl" in said and "secret" not in said
