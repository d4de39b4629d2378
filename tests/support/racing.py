"""Real clients that push to one branch at once."""

import threading

from packchain.tasks import Task
from tests.support.git import run


def race(clones, rounds, upkeep=None):
    """Each clone lands a file in each round, while `upkeep`, a command, runs again and again. Returns their names."""
    over = threading.Event()

    def push(clone):
        for round in range(rounds):
            clone.commit({f"{clone.path.name}-{round}": "x"})
            for _ in range(60):
                if not (result := clone.attempt("push", "-q", "origin", "HEAD:main")).returncode:
                    break
                clone.attempt("pull", "-q", "--rebase", "origin", "main")
            assert not result.returncode, result.stderr

    def maintain():
        while upkeep and not over.is_set():
            run(*upkeep, check=False)

    keeper, pushers = Task(maintain), [Task(push, clone) for clone in clones]
    try:
        for pusher in pushers:
            pusher.result()
    finally:
        over.set()
        keeper.result()
    return {f"{clone.path.name}-{round}" for clone in clones for round in range(rounds)}


def files_of(clone):
    return set(clone.git("ls-files").split())
