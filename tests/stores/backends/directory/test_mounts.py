"""One folder on several machines: real sshfs mounts, and mounts that cannot be made safe."""

import errno
import fcntl
import os
import signal
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import packchain
from packchain.stores.backends.directory import mounts
from packchain.stores.backends.directory.local import LocalFolder
from tests.support.git import Repo, complaint, gitwal, remote_refs
from tests.support.mounts import needs_fuse, rclone_mount, sshfs
from tests.support.users import push_in_process

# Python reads this at start-up. The pusher has taken the rename lock and compared, and is about to commit.
AT_THE_COMMIT = """
import os, signal, time
rename = os.replace

def tripped(source, target):
    if target.endswith("state.yaml"):
        os.replace = rename
        os.killpg(0, signal.Signals[os.environ["TRIPWIRE"]])
        time.sleep(0.5)  # The signal goes to the main thread first.
    rename(source, target)

os.replace = tripped
"""


@pytest.fixture
def machines(team, cleanup):
    """The remote's URL on two machines that mount its disk."""
    (team.root / "disk").mkdir()
    team.folder = team.root / "disk/remote"
    team.url = f"gitwal::{team.folder}"
    team.founder()
    return [f"gitwal::{cleanup.enter_context(sshfs(team.root / 'disk', team.root / name))}/remote" for name in "ab"]


@needs_fuse
def test_no_push_is_lost_between_two_sshfs_mounts_and_the_host(team, machines):
    repo = team.clone()
    base = repo.id()

    def pushes(writer, url):
        acknowledged = {}
        for number in range(6):
            name = f"refs/heads/{writer}-{number}"
            acknowledged[name] = repo.git("commit-tree", "-p", base, "-m", name, f"{base}^{{tree}}")
            assert repo.run("push", "-q", url, f"{acknowledged[name]}:{name}").stderr == ""
        return acknowledged

    urls = [*machines, *machines, team.url]
    with ThreadPoolExecutor(len(urls)) as pool:
        acknowledged = {name: id for done in pool.map(pushes, range(len(urls)), urls) for name, id in done.items()}

    assert len(acknowledged) == 30
    assert team.audit() == remote_refs(machines[0]) == acknowledged | {"refs/heads/main": base}


@needs_fuse
@pytest.mark.parametrize("links", [True, False])
def test_a_mount_never_shows_an_old_or_cut_state(team, machines, links, cleanup):
    url = machines[0]
    if not links:
        url = f"gitwal::{cleanup.enter_context(sshfs(team.folder.parent, team.root / 'c', 'disable_hardlink'))}/remote"
    repo = team.clone()
    for refspec in ("main:a-long-name-that-makes-the-state-grow", "main:more", ":more"):
        remote_refs(url)
        repo.push(refspec)
        assert remote_refs(url) == remote_refs(team.url)


@needs_fuse
@pytest.mark.parametrize(("fate", "waiter"), [("SIGSTOP", 0), ("SIGSTOP", 1), ("SIGKILL", 1)])
def test_a_holder_that_is_paused_or_killed_is_evicted_and_overwrites_nothing(team, machines, fate, waiter, cleanup):
    holder, other = team.clone(), team.clone()
    holder.commit(), other.commit()
    (team.root / "sitecustomize.py").write_text(AT_THE_COMMIT)
    variables = {**os.environ, "PYTHONPATH": str(team.root), "TRIPWIRE": fate}
    command = ["git", "push", "-q", machines[0], "main:held"]
    process = subprocess.Popen(command, cwd=holder.path, env=variables, process_group=0)
    cleanup.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WSTOPPED | os.WNOWAIT)
    assert len(list((team.folder / "state.swap").iterdir())) == 1

    other.git("push", machines[waiter], "main")

    expected = {"refs/heads/main": other.id()}
    if fate == "SIGSTOP":
        os.killpg(process.pid, signal.SIGCONT)
        assert process.wait(120) == 0
        expected["refs/heads/held"] = holder.id()
    assert team.audit() == expected
    assert not (team.folder / "state.swap").exists()


@needs_fuse
def test_release_1_only_reads_a_remote_that_is_written_through_sshfs(team, machines, old_release):
    repo = team.clone()
    repo.git("-c", "gitwal.singleWriter=true", "push", machines[0], "main:alone")
    repo.git("push", team.url, "main:old", env=old_release)

    repo.git("push", machines[0], "main:fenced")
    repo.git("push", team.url, "main:host")

    assert "can only read it" in complaint(repo.attempt("push", team.url, "main:refused", env=old_release))
    assert len(team.clone("--mirror", env=old_release).refs()) == 5


@needs_fuse
def test_an_rclone_mount_draws_a_warning_at_each_write_until_one_machine_alone_writes(team, cleanup):
    (team.root / "disk").mkdir()
    url = f"gitwal::{cleanup.enter_context(rclone_mount(team.root / 'disk', team.root / 'mount'))}/remote"
    repo = Repo.init(team.root / "work", origin=url)
    repo.commit()

    for result in (repo.push("main"), repo.push("main:side"), gitwal("protect", url, "main"), gitwal("doctor", url)):
        assert result.stderr.count("on a fuse.rclone mount, which cannot rename atomically") == 1
    assert repo.run("fetch", "-q").stderr == ""
    repo.git("config", "gitwal.singleWriter", "true")
    assert repo.run("push", "-q", "origin", "main:more").stderr == ""


@pytest.mark.parametrize("mark", ["box/.dropbox.cache", "box/.stfolder", "OneDrive - Firm/x", "Dropbox/x"])
def test_a_synced_folder_draws_the_warning_too(tmp_path, mark):
    (tmp_path / mark).mkdir(parents=True)

    assert "copies between machines" in gitwal("init", (tmp_path / mark).parent / "team/project").stderr


@pytest.mark.parametrize(
    ("line", "needs_fence", "warns"),
    [
        ("/dev/sda1 {} ext4 rw", False, False),
        ("/dev/sdb1 {} fuseblk rw", False, False),
        ("nas:/x {} nfs4 rw,local_lock=none", False, False),
        ("nas:/x {} nfs rw,nolock,local_lock=all", True, False),
        ("//nas/x {} cifs rw,nobrl", True, False),
        ("me@rclone-host:/x {} fuse.sshfs rw", True, False),
        ("share {} 9p rw", True, False),
        ("x {} fuse.unheard-of rw", True, True),
        ("s3fs {} fuse.s3fs rw", False, True),
        ("bucket {} fuse.gcsfuse rw", False, True),
        ("https://dav.example.invalid/ {} fuse rw", False, True),
    ],
)
def test_what_each_kind_of_mount_is_trusted_with(tmp_path, monkeypatch, line, needs_fence, warns, recwarn):
    point = str(tmp_path / "my share")
    table = tmp_path / "table"
    table.write_text(
        f"/dev/a / ext4 rw\n{line.format(point.replace(' ', chr(92) + '040'))}\nx {tmp_path}/my fuse.s3fs rw\n"
    )
    monkeypatch.setattr(mounts, "MOUNT_TABLE", table)
    folder = LocalFolder(f"{point}/remote")

    warnings.simplefilter("always")
    folder.check_fit()

    assert (folder.needs_fence, bool(recwarn)) == (needs_fence, warns)


def fail_locks(monkeypatch, *codes):
    real, failures = fcntl.flock, list(codes)

    def flock(descriptor, operation):
        if failures and os.readlink(f"/dev/fd/{descriptor}").endswith("state.lock"):
            raise OSError(failures.pop(), "as the mount answers")
        real(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize(("codes", "fenced"), [([errno.EACCES] * 3, False), ([errno.ENOLCK] * 100, True)])
def test_a_lock_that_is_busy_on_smb_is_awaited_and_one_that_is_absent_is_done_without(team, monkeypatch, codes, fenced):
    repo = team.founder()
    repo.commit()
    fail_locks(monkeypatch, *codes)

    push_in_process(team, repo, "main")

    assert (team.state().id_of("refs/heads/main"), team.state().uses_rename_lock) == (repo.id(), fenced)


@pytest.mark.parametrize("glimpse", [b"", b"format: 1\nengine: 'packchain'\n", None])
def test_a_state_that_looks_damaged_for_a_moment_is_read_again(team, monkeypatch, glimpse):
    team.founder()
    real = LocalFolder.read_newest

    def once(self, path):
        monkeypatch.setattr(LocalFolder, "read_newest", real)
        if glimpse is None:
            raise FileNotFoundError
        return glimpse

    monkeypatch.setattr(LocalFolder, "read_newest", once)

    assert packchain.doctor(team.url).healthy
