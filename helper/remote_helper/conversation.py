"""The remote helper protocol: one handler for each command that git sends."""

from collections.abc import Iterable, Iterator
from typing import IO

from packchain.errors import InvalidInput
from packchain.formats.names import is_object_id
from packchain.operations.fetch.request import Want
from packchain.text import printable, to_bytes, to_text

from .connection import Connection

CAPABILITIES = ("fetch", "push", "option", "check-connectivity", "object-format")
MAX_LINE_BYTES = 1 << 17


class Conversation:
    def __init__(self, remote: Connection, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._remote = remote
        self._options = remote.options
        self._requests = requests
        self._replies = replies

    def run(self) -> None:
        handlers = {
            "capabilities": self._capabilities,
            "option": self._option,
            "list": self._list,
            "fetch": self._fetch,
            "push": self._push,
        }
        while line := self._read_line():
            command, _, argument = line.partition(" ")
            if command not in handlers:
                raise _unexpected(line)
            handlers[command](argument)
        # Git prints its report as soon as it has the answers. Only now is it silent, and waits for this process.
        self._remote.finish()

    def _capabilities(self, _: str) -> None:
        self._reply([*CAPABILITIES, ""])

    def _option(self, argument: str) -> None:
        name, _, value = argument.partition(" ")
        self._reply(["ok" if self._options.set(name, value) else "unsupported"])

    def _list(self, argument: str) -> None:
        for_push = argument == "for-push"
        state = self._remote.list_for_push() if for_push else self._remote.list()
        lines = []
        hash = state.policy.hash or (self._remote.repository.layout.hash if for_push else None)
        if hash and self._options.object_format:
            lines.append(f":object-format {hash}")
        # A mirror push would try to delete HEAD and the peeled lines.
        if state.policy.head in state.refs and not for_push:
            lines.append(f"@{state.policy.head} HEAD")
        for name in sorted(state.refs, key=to_bytes):
            ref = state.refs[name]
            lines.append(f"{ref.id} {name}")
            if ref.peeled and not for_push:
                lines.append(f"{ref.peeled} {name}^{{}}")
        self._reply([*lines, ""])

    def _fetch(self, first: str) -> None:
        wants = [Want(id, ref) for id, _, ref in (line.partition(" ") for line in self._batch("fetch", first))]
        if bad := next((want for want in wants if not is_object_id(want.id)), None):
            raise _unexpected(f"fetch {bad.id}")
        lock, connected = self._remote.fetch(wants)
        self._reply([*([f"lock {lock}"] if lock else []), *(["connectivity-ok"] if connected else []), ""])

    def _push(self, first: str) -> None:
        from packchain.operations.push.request import Refspec

        refspecs = []
        for line in self._batch("push", first):
            # The source is the user's own text, and may hold a colon.
            source, colon, ref = line.removeprefix("+").rpartition(":")
            if not colon:
                raise _unexpected(f"push {line}")
            refspecs.append(Refspec(source, ref, line.startswith("+"), self._options.leases.get(ref)))
        result = self._remote.push(refspecs)
        lines = [f"error {ref} {reason}" for ref, reason in result.refused.items()]
        for ref, id in result.pushed.items():
            # The source may have moved in the moment between git's reading it and ours.
            lines += [f"ok {ref}", f"option new-oid {id}"] if id else [f"ok {ref}"]
        self._reply([*lines, ""])

    def _batch(self, command: str, first: str) -> Iterator[str]:
        yield first
        while line := self._read_line():
            word, _, argument = line.partition(" ")
            if word == "option":
                self._option(argument)
            elif word == command:
                yield argument
            else:
                raise _unexpected(line)
        if line is None:
            raise InvalidInput(f"git stopped in the middle of a {command}, so nothing was done; try again")

    def _read_line(self) -> str | None:
        line = self._requests.readline(MAX_LINE_BYTES + 1)
        if len(line) > MAX_LINE_BYTES or b"\0" in line:
            raise InvalidInput(f"git sent a line with a NUL, or beyond the limit of {MAX_LINE_BYTES >> 10} KiB")
        return to_text(line.removesuffix(b"\n")) if line else None

    def _reply(self, lines: Iterable[str]) -> None:
        self._replies.write(to_bytes("\n".join(lines) + "\n"))
        self._replies.flush()


def _unexpected(line: str) -> InvalidInput:
    return InvalidInput(f"'{printable(line[:80])}' is no command of the remote helper protocol; try `list`")
