"""What the handler of a route works with."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import NamedTuple, TypeVar

from packchain.errors import GitwalError
from packchain.tasks import Task

from .access import Caller, challenge
from .exchange import Request
from .hooks import Hooks
from .hosted_remote import HostedRemote
from .metrics import Metrics
from .paths import Candidate
from .root import RemoteRoot

Result = TypeVar("Result")


class Shared(NamedTuple):
    """What all the requests to one gateway share."""

    root: RemoteRoot
    hooks: Hooks
    metrics: Metrics
    public_url: str | None
    log: Callable[[str], None]
    log_failure: Callable[[str], None]

    def close(self) -> None:
        self.hooks.kill_all()
        self.root.close()


class Context:
    """One request on its way through the gateway. It gives access only to remotes that the caller may read."""

    def __init__(
        self, shared: Shared, request: Request, caller: Caller, parameters: dict[str, str], held: ExitStack
    ) -> None:
        self.shared = shared
        self.request = request
        self.caller = caller
        self.parameters = parameters
        """The named parts of the route's path."""
        self.asked = parameters.get("remote", "")
        """The remote's name as the request spells it."""
        self.held = held
        """What is entered here lasts until the reply has been sent."""
        self.looks_anew = False
        """Whether to ask the store even about a name that held no remote a moment ago."""

    @property
    def base_url(self) -> str:
        return self.shared.public_url or self.request.base_url

    @cached_property
    def readable(self) -> list[Candidate]:
        """Where the remote may be. The store is never asked about the rest, so they look just like missing ones."""
        return [candidate for candidate in self._candidates if self.caller.may_read(candidate.name)]

    @cached_property
    def remote(self) -> HostedRemote:
        """The remote that the request means."""
        candidates = self.readable if self.looks_anew else self.shared.root.likeliest_first(self.readable)
        for candidate in candidates:
            remote = self.held.enter_context(self.shared.root.holding(candidate))
            if remote:
                return remote
        raise self.caller.no_such_remote()

    def twins(self) -> Iterator[tuple[Candidate, HostedRemote]]:
        """Each remote that the name can stand for. There are two where `app` stands beside `app.git`."""
        for candidate in self.readable:
            remote = self.held.enter_context(self.shared.root.holding(candidate))
            if remote:
                yield candidate, remote

    def challenge_for_private_twin(self) -> None:
        """Ask an anonymous client to log in if the name, as it is spelt, is that of a remote that is not public.

        Git sends its token only when it is asked to. It must not be served the public twin in place of what it meant.
        """
        if not (self.caller.is_anonymous and self.caller.can_log_in) or self._candidates[0] in self.readable:
            return
        try:
            with self.shared.root.holding(self._candidates[0]) as private:
                exists = private is not None
        except GitwalError:
            exists = True
        if exists:
            raise challenge()

    def in_background(self, work: Callable[[ExitStack], Result]) -> Task[Result]:
        """Start work that may outlast the client's patience. It gets a stack for what must last until the reply ends.

        The request does not end before the work, even if the client hangs up.
        """
        task = Task(work, self.held.enter_context(ExitStack()))
        self.held.callback(task.wait, None)
        return task

    @cached_property
    def _candidates(self) -> list[Candidate]:
        return self.shared.root.paths.candidates(self.asked)
