"""Which file system a folder is on, and whether its locks, renames and caches can be trusted."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from packchain.system import IS_WINDOWS

MOUNT_TABLE = "/proc/self/mounts"

_SMB_TYPES = ("cifs", "smb3", "smbfs")
_NETWORK_TYPES = ("nfs", "nfs4", *_SMB_TYPES, "afpfs", "ceph", "lustre", "gpfs", "beegfs")
# Mount options that keep `flock` from reaching the server.
_LOCAL_LOCK_OPTIONS = {"nolock", "nolocks", "locallocks", "local_lock=all", "local_lock=flock", "nobrl", "localflock"}
# Folders that a virtual machine shares with its host. Any Windows drive may be shared too, and has no `flock`.
_HOST_SHARE_TYPES = ("windows", "9p", "virtiofs", "vboxsf", "prl_fs", "drvfs", "fakeowner")
# The types of FUSE mounts that do not name their driver.
_UNNAMED_DRIVERS = ("fuse", "fusefs", "macfuse", "osxfuse")
# FUSE drivers that only present a local disk in another way.
_LOCAL_DRIVERS = ("fuseblk", "fuse-overlayfs", "mergerfs", "bindfs", "gocryptfs", "encfs", "portal", "shfs")
# FUSE drivers that pass a rename on to a server.
_RENAMING_DRIVERS = ("sshfs", "glusterfs", "ceph-fuse", "juicefs", "vmhgfs-fuse", "grpcfuse")
# A pattern for the FUSE drivers that rename by copying and deleting.
_COPYING_DRIVERS = r"rclone|s3fs|gcsfuse|goofys|geesefs|mountpoint-s3|blobfuse|davfs|webdav|gvfs|ftpfs|^https?://"
# By default Windows's SMB client keeps a listing for ten seconds, and "not found" for five. One more is a margin.
_SMB_CACHE_SECONDS = 11

# Files that a sync tool keeps at the top of the folder that it copies.
_SYNC_TOOL_MARKERS = {
    ".dropbox.cache": "Dropbox",
    ".stfolder": "Syncthing",
    ".sync/ID": "Resilio Sync",
    ".nextcloudsync.log": "Nextcloud",
    ".owncloudsync.log": "ownCloud",
    ".tmp.drivedownload": "Google Drive",
}
# A pattern for the names that sync tools give that folder.
_SYNCED_FOLDER_NAMES = (
    r"Dropbox(?: \(.*\))?|OneDrive(?: - .*)?|Google ?Drive|My Drive|CloudStorage|Mobile Documents|iCloudDrive"
)


class Mount(NamedTuple):
    """A mounted file system, in the words of Linux's mount table. The default stands for one that is unknown."""

    type: str = ""
    source: str = ""
    options: frozenset[str] = frozenset()

    @property
    def fuse_driver(self) -> str:
        """The driver of a FUSE mount that other machines may write to. Empty for every other mount."""
        if "fuse" not in self.type:
            return ""
        driver = self.type.removeprefix("fuse.").removeprefix("fusefs.")
        if driver in _UNNAMED_DRIVERS and self.source.startswith(("sshfs#", "sshfs@")):
            return "sshfs"
        return "" if driver in _LOCAL_DRIVERS else driver

    @property
    def is_shared(self) -> bool:
        """Whether other machines may write to it."""
        return bool(self.fuse_driver) or self.type in _NETWORK_TYPES or self.type in _HOST_SHARE_TYPES

    @property
    def has_local_locks_only(self) -> bool:
        """Whether it is shared, but the other machines do not see a `flock` that this one takes."""
        if self.type in _NETWORK_TYPES:
            return bool(self.options & _LOCAL_LOCK_OPTIONS)
        return self.is_shared

    @property
    def renames_by_copying(self) -> bool:
        """Whether a rename is known to be a copy and a delete, and so not atomic."""
        if self.type in ("davfs", "webdav"):
            return True
        description = self.source if self.fuse_driver in _UNNAMED_DRIVERS else self.fuse_driver
        return bool(description and re.search(_COPYING_DRIVERS, description))

    @property
    def lookup_cache_seconds(self) -> float:
        """For how long an SMB client may answer "not found" from a cache that no program can bypass. 0 for others."""
        may_be_windows_share = self.type == "windows" and "local" not in self.options
        return _SMB_CACHE_SECONDS if may_be_windows_share or self.type in _SMB_TYPES else 0


def mount_of(path: str) -> Mount:
    """The mount that holds a path, whose links must be resolved. Of mounts on one point, the last hides the others."""
    if IS_WINDOWS:
        return _windows_mount_of(path)
    found = Mount()
    longest_point = 0
    for point, mount in _mounts():
        holds_path = f"{path}/".startswith(point.rstrip("/") + "/")
        if holds_path and len(point) >= longest_point:
            found = mount
            longest_point = len(point)
    if found.type in ("macfuse", "osxfuse"):
        from .macos import macfuse_driver

        if driver := macfuse_driver(found.source):
            return found._replace(type=f"fuse.{driver}")
    return found


def hazard(path: str, mount: Mount) -> str | None:
    """Why pushes from two machines to this folder could both succeed, or None. It completes "The folder is ..."."""
    if mount.renames_by_copying:
        return f"on a {mount.type} mount, which cannot rename atomically"
    if mount.fuse_driver and mount.fuse_driver not in _RENAMING_DRIVERS:
        return f"on a {mount.type} mount, which is not known to rename atomically"
    return _sync_tool_hazard(path)


def _sync_tool_hazard(path: str) -> str | None:
    """Look for the signs of a sync tool in the folder and in each one above it."""
    while path != os.path.dirname(path):
        for marker, tool in _SYNC_TOOL_MARKERS.items():
            if os.path.lexists(os.path.join(path, marker)):
                return f"in a folder that {tool} copies between machines"
        path, name = os.path.split(path)
        if re.fullmatch(_SYNCED_FOLDER_NAMES, name):
            return f"in '{name}', which a sync tool copies between machines"
    return None


def _mounts() -> Iterator[tuple[str, Mount]]:
    """Each mount point with its mount, in the order in which they were mounted."""
    try:
        with open(MOUNT_TABLE, "rb") as table:
            lines = os.fsdecode(table.read()).split("\n")
    except OSError:
        from .macos import list_mounts

        for source, point, type, options in list_mounts():
            yield point, Mount(type, source, frozenset(options))
        return
    for line in filter(None, lines):
        source, point, type, option_list, *_ = line.split(" ")
        yield _unescape(point), Mount(type, source, frozenset(option_list.split(",")))


def _unescape(field: str) -> str:
    r"""Undo the mount table's octal escapes, such as `\040` for a space."""
    if "\\" not in field:
        return field
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), field)


def _windows_mount_of(path: str) -> Mount:
    from .windows import volume_of

    volume = volume_of(path)
    if volume.is_webdav:
        return Mount("webdav")
    if volume.file_system.upper().startswith("FUSE"):
        # WinFsp calls its volumes FUSE, or FUSE-rclone, FUSE-SSHFS and so on.
        return Mount(volume.file_system.lower().replace("-", ".", 1))
    if volume.is_local:
        return Mount("windows", options=frozenset({"local"}))
    return Mount("windows")
