"""Finding the mounts on macOS and the BSDs, which have no mount table to read."""

import os
import re
import subprocess
from collections.abc import Iterator


def list_mounts() -> Iterator[tuple[str, str, str, list[str]]]:
    """The source, mount point, type and options of each mount, as `mount` prints them."""
    for source, point, details in re.findall(r"^(.*) on (/.*) \((.*)\)$", _output_of("mount"), re.MULTILINE):
        type, *options = details.split(", ")
        yield source, point, type, options


def macfuse_driver(source: str) -> str | None:
    """Whether `sshfs` or `rclone` serves a macFUSE mount. None for any other driver, or if that cannot be told.

    macFUSE gives all its mounts one type, and both drivers give a source like `name:path`. So this looks for the
    process that has the source on its command line. Without one, only `user@host:path` is taken for sshfs.
    """
    if ":" not in source:
        return None
    commands = [line for line in _output_of("ps", "-axww", "-o", "command=").splitlines() if f" {source}" in line]
    # rclone comes first, so that in doubt there is a warning.
    for driver in ("rclone", "sshfs"):
        if any(re.match(rf"(\S*/)?{driver} ", command) for command in commands):
            return driver
    return "sshfs" if re.match(r"[^\s/:]+@[^\s/]+:", source) else None


def _output_of(*command: str) -> str:
    """What a program prints. Empty if it cannot be started."""
    try:
        return os.fsdecode(subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).stdout)
    except OSError:
        return ""
