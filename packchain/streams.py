"""Telling when a file's name stands for standard output."""

import os


def is_standard_output(name: str) -> bool:
    """Whether the name is `-`, or a path such as /dev/stdout that leads to the file that stdout writes to."""
    if name == "-":
        return True
    try:
        return os.path.samestat(os.stat(name), os.fstat(1))
    except OSError:
        return False
