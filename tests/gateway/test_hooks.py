"""A hook that gives no verdict refuses the push."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.gateway import Gateway, install_hook
from tests.support.git import remote_refs, run
from tests.support.services import eventually


@pytest.fixture
def hooks(tmp_path):
    install_hook(tmp_path / "hooks", "pre-receive", "true")
    return tmp_path / "hooks"


def serving(hooks, *options, **more):
    folder = hooks.parent
    return Gateway(folder, folder, "--hooks", hooks, *options, users=folder / "users", **more)


def hang(hooks):
    """Install a hook that waits for a child. Returns the file that will hold the child's process id."""
    install_hook(hooks, "pre-receive", f"sleep 600 & echo $! >{hooks}/new; mv {hooks}/new {hooks}/child; wait")
    return hooks / "child"


def is_running(pid_file):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid_file.read_text().strip()}/stat").read_text().split()[2] != "Z"
    return False


def test_a_hook_that_cannot_run_refuses_the_push_and_even_a_quiet_log_says_why(team, hooks):
    repo = team.founder()
    with serving(hooks, "--quiet") as gateway:

        def check_refused(cause):
            assert "a hook of the gateway cannot run" in repo.attempt("push", gateway.url(), "main:side").stderr
            eventually(lambda: cause in gateway.log())

        for name in ("post-receive", "update", "pre-receive"):
            (hooks / name).touch()
            (hooks / name).chmod(0o644)
            check_refused(f"{name} is not executable")
            (hooks / name).unlink()
        hook = hooks / "update"
        hook.symlink_to("gone")
        check_refused("a link that leads nowhere")
        hook.unlink()
        install_hook(hooks, "update", "kill -9 $$")
        check_refused("killed by signal 9")
        hook.write_text("#!/no/such/shell\n")
        check_refused("interpreter is missing")
        hook.write_text("#!/usr/bin/env no-such-shell\n")
        check_refused("status 127")
        hooks.rename(hooks.with_name("moved"))
        check_refused("the folder of hooks")
        hooks.mkdir()
        check_refused("replaced by a folder with no update hook")
        assert list(remote_refs(team.url)) == ["refs/heads/main"]

        hook.write_text("echo no first line\n")
        hook.chmod(0o755)
        assert "no first line" in repo.run("push", gateway.url(), "main:side").stderr
        hook.unlink()
        repo.git("push", gateway.url(), ":side")
    assert all("0 of 1 refs landed" in line for line in gateway.log().splitlines())


def test_hooks_run_though_tmpdir_is_noexec(team, hooks, tmp_path):
    if not shutil.which("unshare") or run("unshare", "-rm", "true", check=False).returncode:
        pytest.skip("no mount namespace is to be had")
    repo = team.founder()
    install_hook(hooks, "pre-receive", "echo against policy; exit 1")
    (tmp_path / "tmp").mkdir()
    mounting = ("unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o noexec tmpfs "$TMPDIR" && exec "$@"', "sh")
    with serving(hooks, env={"TMPDIR": tmp_path / "tmp"}, wrapper=mounting) as gateway:
        assert "against policy" in repo.attempt("push", gateway.url(), "main:side").stderr
    assert list(remote_refs(team.url)) == ["refs/heads/main"]


def test_hooks_see_the_refs_before_the_push_and_after_it(team, hooks):
    repo = team.founder()
    new = repo.commit()
    install_hook(hooks, "pre-receive", 'read -r _ new _; echo "adds $(git rev-list "$new" --not --all)"')
    install_hook(hooks, "update", '[ "$1" = refs/heads/main ] && [ -z "$GITWAL_KEY" ]')
    install_hook(hooks, "post-receive", 'echo "leaves $(git for-each-ref --format="%(objectname)" | xargs)."; exit 1')
    with serving(hooks, env={"GITWAL_KEY": "not for hooks"}) as gateway:
        said = repo.attempt("push", gateway.url(), "main", "main:side").stderr
    assert f"adds {new}" in said and f"leaves {new}." in said
    assert remote_refs(team.url) == {"refs/heads/main": new}


def test_a_hung_hook_is_killed_with_its_children(team, hooks):
    repo = team.founder()
    child = hang(hooks)
    with serving(hooks, "--hook-timeout=2s") as gateway:
        assert "did not finish" in repo.attempt("push", gateway.url(), "main:side").stderr
        eventually(lambda: not is_running(child))
    assert "time limit of 2 seconds" in gateway.log() and list(remote_refs(team.url)) == ["refs/heads/main"]


def test_a_hung_hook_does_not_outlast_a_stop(team, hooks):
    repo = team.founder()
    child = hang(hooks)
    with serving(hooks) as gateway:
        pushing = subprocess.Popen(["git", "push", "-q", gateway.url(), "main:side"], cwd=repo.path)
        eventually(child.exists)
    assert pushing.wait() and gateway.process.returncode == 0 and "the gateway is stopping" in gateway.log()
    eventually(lambda: not is_running(child))
