"""Real FUSE mounts of a local folder. Each has caches and locks of its own, as another machine's would."""

import os
import subprocess
import time
from contextlib import contextmanager

import pytest

SFTP_SERVER = "/usr/lib/openssh/sftp-server"
needs_fuse = pytest.mark.skipif(not os.access("/dev/fuse", os.R_OK | os.W_OK), reason="this user cannot use FUSE")


def sshfs(folder, point, *options):
    """OpenSSH's own SFTP server is at the far end, without the network between."""
    ssh = point.with_name(f"{point.name}-ssh")
    ssh.write_text(f"#!/bin/sh\nexec {SFTP_SERVER}\n")
    ssh.chmod(0o755)
    return _mounted(point, "sshfs", "-f", "-o", ",".join([f"ssh_command={ssh}", *options]), f"host:{folder}", point)


def rclone_mount(folder, point):
    return _mounted(point, "rclone", "mount", "--config=", folder, point)


@contextmanager
def _mounted(point, *command):
    point.mkdir()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as driver:
        try:
            while not point.is_mount():
                assert driver.poll() is None, f"{command[0]} could not mount"
                time.sleep(0.01)
            yield point
        finally:
            subprocess.run(["fusermount3", "-uz", point], check=False)
            driver.kill()
