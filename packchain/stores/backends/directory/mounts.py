"""What the file system beneath a folder can be trusted with."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from packchain.system import IS_WINDOWS

MOUNT_TABLE = "/proc/self/mounts"
_NETWORKS = ("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "ceph", "lustre", "gpfs", "beegfs")
_LOCAL_LOCKS = {"nolock", "nolocks", "locallocks", "local_lock=all", "local_lock=flock", "nobrl", "localflock"}
# Any Windows drive may be a share, and its locks are not `flock`.
_GUEST_SHARES = ("windows", "9p", "virtiofs", "vboxsf", "prl_fs", "drvfs", "fakeowner")
# FUSE drivers that only present a local disk in another way, and those that pass a rename on to a server.
_LOCAL_DRIVERS = ("fuseblk", "fuse-overlayfs", "mergerfs", "bindfs", "gocryptfs", "encfs", "portal", "shfs")
_RENAMING_DRIVERS = ("sshfs", "glusterfs", "ceph-fuse", "juicefs", "vmhgfs-fuse", "grpcfuse")
_COPYING_DRIVERS = r"rclone|s3fs|gcsfuse|goofys|geesefs|mountpoint-s3|blobfuse|davfs|webdav|gvfs|ftpfs|^https?://"
_SYNC_MARKS = {
    ".dropbox.cache": "Dropbox",
    ".stfolder": "Syncthing",
    ".sync/ID": "Resilio Sync",
    ".nextcloudsync.log": "Nextcloud",
    ".owncloudsync.log": "ownCloud",
    ".tmp.drivedownload": "Google Drive",
}
_SYNC_FOLDERS = (
    r"Dropbox(?: \(.*\))?|OneDrive(?: - .*)?|Google ?Drive|My Drive|CloudStorage|Mobile Documents|iCloudDrive"
)


class Mount(NamedTuple):
    type: str = ""
    source: str = ""
    options: frozenset[str] = frozenset()

    @property
    def driver(self) -> str:
        """Of a FUSE mount that other machines may write to; else empty."""
        name = self.type.removeprefix("fuse.")
        return name if "fuse" in self.type and name not in _LOCAL_DRIVERS else ""

    @property
    def is_shared(self) -> bool:
        return bool(self.driver) or self.type in (*_NETWORKS, *_GUEST_SHARES)

    @property
    def keeps_locks_to_itself(self) -> bool:
        return bool(self.options & _LOCAL_LOCKS) if self.type in _NETWORKS else self.is_shared

    @property
    def renames_by_copying(self) -> bool:
        if self.type in ("davfs", "webdav"):
            return True
        # The source names the driver only where the type does not.
        words = self.source if self.driver in ("fuse", "macfuse", "osxfuse") else self.driver
        return bool(words and re.search(_COPYING_DRIVERS, words))


def mount_of(path: str) -> Mount:
    """The path must be a real one. Of mounts on one point, the last hides the others."""
    if IS_WINDOWS:
        return Mount("windows")
    found, depth = Mount(), 0
    for point, mount in _mounts():
        if len(point) >= depth and (path + "/").startswith(point.rstrip("/") + "/"):
            found, depth = mount, len(point)
    return found


def hazard(path: str, mount: Mount) -> str | None:
    """Why two machines that write here could both be told that they won. It completes "The folder is ..."."""
    if mount.renames_by_copying:
        return f"on a {mount.type} mount, which cannot rename atomically"
    if mount.driver and mount.driver not in _RENAMING_DRIVERS:
        return f"on a {mount.type} mount, which is not known to rename atomically"
    while path != os.path.dirname(path):
        tools = (tool for mark, tool in _SYNC_MARKS.items() if os.path.lexists(os.path.join(path, mark)))
        if tool := next(tools, None):
            return f"in a folder that {tool} copies between machines"
        path, name = os.path.split(path)
        if re.fullmatch(_SYNC_FOLDERS, name):
            return f"in '{name}', which a sync tool copies between machines"
    return None


def _mounts() -> Iterator[tuple[str, Mount]]:
    try:
        with open(MOUNT_TABLE, "rb") as table:
            lines = os.fsdecode(table.read()).split("\n")
    except OSError:
        yield from _ask_mount()
        return
    for source, point, type, options, *_ in (line.split(" ") for line in lines if line):
        if "\\" in point:
            point = re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point)
        yield point, Mount(type, source, frozenset(options.split(",")))


def _ask_mount() -> Iterator[tuple[str, Mount]]:
    """macOS and the BSDs have no table to read."""
    import subprocess

    with suppress(OSError):
        output = subprocess.run(["mount"], stdin=subprocess.DEVNULL, capture_output=True).stdout
        for source, point, words in re.findall(r"^(.*) on (/.*) \((.*)\)$", os.fsdecode(output), re.MULTILINE):
            type, *options = words.split(", ")
            yield point, Mount(type, source, frozenset(options))
