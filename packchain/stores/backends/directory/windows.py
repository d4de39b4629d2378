"""Asking Windows what kind of volume holds a path."""

import ctypes
import re
import struct
import sys
from typing import Any, NamedTuple

# A UNC path that only the WebDAV client understands: `\\host@SSL\...`, `\\host@8080\...` or `\\host\DavWWWRoot\...`.
_WEBDAV_PATH = r"(?i)\\\\(\?\\UNC\\)?[^\\]+(@(SSL|[0-9]+)\\|\\DavWWWRoot(\\|$))"

# Constants of the Windows API, under its own names.
_MAX_PATH = 260
_DRIVE_UNKNOWN, _DRIVE_NO_ROOT_DIR, _DRIVE_REMOTE = 0, 1, 4
_FILE_SHARE_READ_WRITE_DELETE = 7
_OPEN_EXISTING = 3
_FILE_FLAG_BACKUP_SEMANTICS = 0x02000000
_INVALID_HANDLE_VALUE = ctypes.c_void_p(-1).value
_FILE_REMOTE_PROTOCOL_INFO = 13
_WNNC_NET_DAV = 0x002E0000
# The structure of that name: its version and size, then `Protocol`, then fields that we do not need.
_REMOTE_PROTOCOL_INFO = struct.Struct("<4xI108x")


class Volume(NamedTuple):
    """What Windows tells of a volume. The default stands for one that it would not describe."""

    file_system: str = ""
    """As the driver names it, such as `NTFS` or `FUSE-rclone`."""
    is_local: bool = False
    is_webdav: bool = False


def volume_of(path: str) -> Volume:
    """Describe the volume that holds an absolute path. The path itself need not exist."""
    if re.match(_WEBDAV_PATH, path):
        return Volume(is_webdav=True)
    kernel32 = _load_kernel32()
    root = ctypes.create_unicode_buffer(len(path) + _MAX_PATH)
    if kernel32 is None or not kernel32.GetVolumePathNameW(path, root, len(root)):
        return Volume()
    # The name stays empty if the call fails.
    file_system = ctypes.create_unicode_buffer(_MAX_PATH + 1)
    kernel32.GetVolumeInformationW(root.value, None, 0, None, None, None, file_system, len(file_system))
    if kernel32.GetDriveTypeW(root.value) not in (_DRIVE_UNKNOWN, _DRIVE_NO_ROOT_DIR, _DRIVE_REMOTE):
        return Volume(file_system.value, is_local=True)
    return Volume(file_system.value, is_webdav=_network_protocol(kernel32, root.value) == _WNNC_NET_DAV)


def _network_protocol(kernel32: Any, root: str) -> int | None:
    """The number of the protocol by which a network drive is reached. None if its driver does not tell."""
    handle = kernel32.CreateFileW(
        root, 0, _FILE_SHARE_READ_WRITE_DELETE, None, _OPEN_EXISTING, _FILE_FLAG_BACKUP_SEMANTICS, None
    )
    if handle == _INVALID_HANDLE_VALUE:
        return None
    info = ctypes.create_string_buffer(_REMOTE_PROTOCOL_INFO.size)
    try:
        if not kernel32.GetFileInformationByHandleEx(
            ctypes.c_void_p(handle), _FILE_REMOTE_PROTOCOL_INFO, info, len(info)
        ):
            return None
    finally:
        kernel32.CloseHandle(ctypes.c_void_p(handle))
    return int(_REMOTE_PROTOCOL_INFO.unpack(info.raw)[0])


def _load_kernel32() -> Any:
    """Windows's library of system calls. None on other systems."""
    kernel32 = None
    if sys.platform == "win32":
        kernel32 = ctypes.WinDLL("kernel32")
        kernel32.CreateFileW.restype = ctypes.c_void_p  # A handle does not fit the default, a C int.
    return kernel32
