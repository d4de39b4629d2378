"""Windows's drives, macFUSE and the caches of an SMB client, all simulated on Linux."""

import os
import struct
import warnings
from types import SimpleNamespace

import pytest

from packchain.errors import ObjectMissing
from packchain.stores.backends.directory import local, macos, mounts, store, windows
from packchain.stores.backends.directory.local import LocalFolder
from packchain.stores.backends.directory.store import DirectoryStore
from packchain.stores.interface import SwapConflict

FIXED, REMOTE = 3, 4
SMB, WEBDAV = 0x00020000, 0x002E0000


def warning_for(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        LocalFolder(path).check_fit()
    return "".join(str(warning.message) for warning in caught)


def mount_windows_drive(monkeypatch, file_system, drive_type, protocol=None):
    def answer(buffer, value):
        buffer.value = value
        return 1

    kernel32 = SimpleNamespace(
        GetVolumePathNameW=lambda path, root, size: answer(root, "Z:\\"),
        GetVolumeInformationW=lambda *arguments: answer(arguments[6], file_system),
        GetDriveTypeW=lambda root: drive_type,
        CreateFileW=lambda *_: 44,
        GetFileInformationByHandleEx=lambda handle, kind, info, size: (
            protocol and answer(info, struct.pack("<HHI", 2, size, protocol))
        ),
        CloseHandle=lambda handle: 1,
    )
    monkeypatch.setattr(mounts, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "_load_kernel32", lambda: kernel32)


@pytest.mark.parametrize(
    ("path", "drive", "warning", "waits"),
    [
        (r"Z:\x", ("NTFS", FIXED), "", False),
        (r"\\nas\share\x", ("NTFS", REMOTE, SMB), "", True),
        (r"\\nas\share\me@8080\x", ("NTFS", REMOTE), "", True),
        (r"Z:\x", ("FUSE-SSHFS", REMOTE), "", False),
        (r"Z:\x", ("FUSE-rclone", FIXED), "on a fuse.rclone mount, which cannot rename", False),
        (r"\\server\drive\x", ("FUSE-rclone", REMOTE), "on a fuse.rclone mount, which cannot rename", False),
        (r"Z:\x", ("FUSE", FIXED), "not known to rename", False),
        (r"Z:\x", ("FAT", REMOTE, WEBDAV), "on a webdav mount", False),
        (r"\\cloud@SSL\dav\x", ("FAT", REMOTE), "on a webdav mount", False),
        (r"\\cloud@SSL@8443\dav\x", ("FAT", REMOTE), "on a webdav mount", False),
        (r"\\?\UNC\cloud\DavWWWRoot\x", ("FAT", REMOTE), "on a webdav mount", False),
    ],
)
def test_what_each_windows_drive_is_trusted_with(path, drive, warning, waits, monkeypatch):
    mount_windows_drive(monkeypatch, *drive)

    said = warning_for(path)

    assert warning in said and bool(said) == bool(warning)
    assert (LocalFolder(path).lookup_cache_seconds > 10) == waits


@pytest.mark.parametrize(
    ("source", "process", "warning"),
    [
        ("me@nas:/srv", "", ""),
        ("me@rclone-host:", "", ""),
        ("sshfs@macfuse0", "", ""),
        ("nas:/srv", "/usr/local/bin/sshfs nas:/srv /Volumes/x", ""),
        ("nas:/srv", "rclone mount nas:/srv /Volumes/x", "cannot rename"),
        ("me@example.invalid:", "rclone mount me@example.invalid: /Volumes/x", "cannot rename"),
        ("drive:", "sshfs nas:/srv /Volumes/y", "not known to rename"),
        ("s3fs@macfuse1", "", "cannot rename"),
    ],
)
def test_sshfs_is_told_from_other_drivers_under_macfuse(source, process, warning, monkeypatch):
    table = f"/dev/disk3s1 on / (apfs, local)\n{source} on /Volumes/x (macfuse, nodev, nosuid, mounted by me)\n"
    monkeypatch.setattr(mounts, "MOUNT_TABLE", "/no/such/table")
    monkeypatch.setattr(macos, "_output_of", lambda program, *_: table if program == "mount" else process)

    said = warning_for("/Volumes/x/remote")

    assert warning in said and bool(said) == bool(warning)


class Share:
    """A remote on an SMB share. A hidden file looks absent until the simulated clock reaches its time."""

    def __init__(self, folder):
        self.folder = folder
        self.now = 0.0
        self._hidden = {}

    def client(self):
        return DirectoryStore(LocalFolder(str(self.folder)))

    def hide(self, name, seconds):
        (self.folder / name).rename(self.folder / f"{name}.hidden")
        self._hidden[name] = self.now + seconds

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        for name, until in list(self._hidden.items()):
            if until <= self.now:
                (self.folder / f"{name}.hidden").rename(self.folder / name)
                del self._hidden[name]


@pytest.fixture(params=["windows", "cifs"])
def share(request, tmp_path, monkeypatch):
    if request.param == "windows":
        mount_windows_drive(monkeypatch, "NTFS", REMOTE, SMB)
    else:
        (tmp_path / "table").write_text(f"//nas/x {tmp_path} cifs rw\n")
        monkeypatch.setattr(mounts, "MOUNT_TABLE", tmp_path / "table")
    share = Share(tmp_path / "remote")
    monkeypatch.setattr(store, "time", share)
    writer = share.client()
    writer.prepare()
    share.version = writer.swap_state(b"first", None)
    share.id = writer.write(b"object")
    return share


def test_an_object_that_a_cache_hides_is_waited_for(share):
    reader = share.client()
    reader.read_state()
    share.sleep(3600)
    share.client().swap_state(b"second", share.version)
    share.hide(f"objects/{share.id}", 10)
    reader.read_state()

    assert reader.read(share.id) == b"object"

    share.hide(f"objects/{share.id}", 5)
    assert share.client().exists(share.id)


def test_a_bundle_or_lfs_file_that_a_cache_hides_is_waited_for(share, tmp_path):
    files = share.client().named_files()
    files.write("lfs/file", b"content")
    share.hide("lfs/file", 5)

    assert files.download("lfs/file", str(tmp_path / "copy"))
    assert (tmp_path / "copy").read_bytes() == b"content"


def test_many_missing_objects_cost_one_wait(share):
    reader = share.client()
    for number in range(20):
        reader.read_state()
        with pytest.raises(ObjectMissing):
            reader.read(f"{number:064x}")
        assert not reader.exists(f"{number:064x}")
    assert 10 < share.now < 13


def test_a_state_that_a_cache_hides_is_waited_for_but_a_new_remote_is_not(share):
    assert DirectoryStore(LocalFolder(f"{share.folder}-new")).read_state() is None
    assert share.now == 0

    share.hide("state.yaml", 5)
    assert share.client().read_state().data == b"first"


def test_on_windows_a_first_state_never_replaces_one_that_a_cache_hides(tmp_path, monkeypatch):
    def not_found(*_):
        raise FileNotFoundError

    def rename_as_on_windows(source, target):
        if os.path.exists(target):
            raise FileExistsError
        os.replace(source, target)

    client = DirectoryStore(LocalFolder(str(tmp_path / "remote")))
    client.prepare()
    client.swap_state(b"Ann's", None)
    monkeypatch.setattr(local, "IS_WINDOWS", True)
    monkeypatch.setattr(os, "rename", rename_as_on_windows)
    monkeypatch.setattr(LocalFolder, "read_newest", not_found)

    with pytest.raises(SwapConflict):
        client.swap_state(b"Bob's", None)

    assert (tmp_path / "remote/state.yaml").read_bytes() == b"Ann's"
