"""Changing the repository's own git config, which any other git may have locked."""

import os
import time

from packchain.backoff import delays, with_jitter
from packchain.errors import GitError
from packchain.git.repository import Repository

_LOCK_WAIT_SECONDS = 3.0


def change_config(repository: Repository, *arguments: str, wait: bool = False) -> bool:
    """Run `git config --local` with the arguments, and return whether it succeeded.

    With `wait`, keep trying for a few seconds while another git holds `config.lock`.
    """
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    pauses = delays(0.01, 0.2)
    while True:
        try:
            repository.run("config", "--local", *arguments)
        except GitError as error:
            # A `Repository` runs git in the C locale. Git says the same of a folder that cannot be written.
            is_locked = "could not lock" in str(error) and os.access(repository.layout.folder, os.W_OK)
            if not (wait and is_locked and time.monotonic() < deadline):
                return False
            time.sleep(with_jitter(next(pauses)))
        else:
            return True
