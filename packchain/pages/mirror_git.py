"""Running git in a mirror for a page, within limits of time and size."""

from collections.abc import Sequence
from http import HTTPStatus
from typing import NamedTuple

from packchain.gateway.exchange import HttpError
from packchain.git.repository import Repository
from packchain.tasks import Task

from . import limits


class Output(NamedTuple):
    """What git has printed, up to a limit."""

    data: bytes
    is_cut: bool

    def whole(self) -> bytes:
        """The data, for a caller that has no use for a part of it."""
        if self.is_cut:
            problem = f"this is beyond the limit of {len(self.data) >> 20} MiB; look at it in a clone"
            raise HttpError(HTTPStatus.UNPROCESSABLE_ENTITY, problem)
        return self.data


def run_git(mirror: Repository, arguments: Sequence[str], max_bytes: int) -> Output:
    """Run git, and stop it once it has printed `max_bytes` or used its time. No path is taken for a pattern."""
    with mirror.start("--literal-pathspecs", *arguments) as process:
        reading = Task(process.output.read, max_bytes + 1)
        if not reading.wait(limits.GIT_SECONDS):
            problem = f"git needs more than the limit of {limits.GIT_SECONDS} seconds for this; look at it in a clone"
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, problem)
        data = reading.result()
        if len(data) > max_bytes:
            return Output(data[:max_bytes], is_cut=True)
        process.finish()
    return Output(data, is_cut=False)
