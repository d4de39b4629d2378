"""Opening the tests' repositories with as few git processes as possible: they are most of a seed's cost."""

import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from packchain.git.repository import Repository
from tests.concurrency.project import Clone

_QUESTIONS = ("cat-file", "for-each-ref", "rev-list", "symbolic-ref")


class _Unchanging(Repository):
    """Nothing is ever added to it, so git is asked each question only once."""

    def __init__(self, path: Path) -> None:
        super().__init__(_environment(path))
        self._answers: dict[tuple[tuple[str, ...], bytes], list[bytes]] = {}

    def stream(self, *arguments: str, input: Iterable[bytes] = ()) -> Iterator[bytes]:
        if arguments[0] not in _QUESTIONS:
            return super().stream(*arguments, input=input)
        question = arguments, b"".join(input)
        if question not in self._answers:
            self._answers[question] = list(super().stream(*arguments, input=[question[1]]))
        return (line for line in self._answers[question])


def open_repository(path: Path) -> Repository:
    return Repository(_environment(path))


@cache
def open_clone(clone: Clone) -> Repository:
    return _Unchanging(clone.path)


def _environment(path: Path) -> dict[str, str]:
    return {
        "PATH": os.environ["PATH"],
        "GIT_DIR": str(path),
        "GIT_CONFIG_NOSYSTEM": "1",
        "GIT_CONFIG_COUNT": "1",
        "GIT_CONFIG_KEY_0": "pack.threads",
        "GIT_CONFIG_VALUE_0": "1",
    }
