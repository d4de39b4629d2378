"""The remote helper protocol: one handler for each command that git sends."""

from collections.abc import Iterable, Iterator
from typing import IO

from packchain.errors import InvalidInput
from packchain.formats.names import is_object_id, sorted_as_git
from packchain.operations.fetch.request import Want
from packchain.text import printable, to_bytes, to_text

from .connection import Connection

CAPABILITIES = ("fetch", "push", "option", "check-connectivity", "object-format")
MAX_LINE_BYTES = 1 << 17


class Conversation:
    """Reads git's commands, has the `Connection` carry them out, and writes the replies. See gitremote-helpers(7)."""

    def __init__(self, remote: Connection, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._remote = remote
        self._options = remote.options
        self._requests = requests
        self._replies = replies

    def run(self) -> None:
        """Serve commands until git sends a blank line, or closes the pipe."""
        handlers = {
            "capabilities": self._capabilities,
            "option": self._option,
            "list": self._list,
            "fetch": self._fetch,
            "push": self._push,
        }
        while True:
            line = self._read_line()
            if not line:
                break
            command, _, argument = line.partition(" ")
            if command not in handlers:
                raise _unexpected(line)
            handlers[command](argument)
        if line is not None:
            self._remote.note_orderly_end()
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
        hash = state.policy.hash
        if for_push and not hash:  # A new remote takes the hash of the first push.
            hash = self._remote.repository.layout.hash
        if hash and self._options.object_format:
            lines.append(f":object-format {hash}")
        # A mirror push would try to delete HEAD and the peeled lines.
        if state.policy.head in state.refs and not for_push:
            lines.append(f"@{state.policy.head} HEAD")
        for name in sorted_as_git(state.refs):
            ref = state.refs[name]
            lines.append(f"{ref.id} {name}")
            if ref.peeled and not for_push:
                lines.append(f"{ref.peeled} {name}^{{}}")
        self._reply([*lines, ""])

    def _fetch(self, first: str) -> None:
        wants = []
        for line in list(self._batch("fetch", first)):
            id, _, ref = line.partition(" ")
            if not is_object_id(id):
                raise _unexpected(f"fetch {id}")
            wants.append(Want(id, ref))
        result = self._remote.fetch(wants)
        lines = []
        if result.keep_files:  # Git takes only one, and removes it once refs point into the pack.
            lines.append(f"lock {result.keep_files[0]}")
        if result.connected:
            lines.append("connectivity-ok")
        self._reply([*lines, ""])

    def _push(self, first: str) -> None:
        from packchain.operations.push.request import Refspec

        refspecs = []
        for line in self._batch("push", first):
            # The source is the user's own text, and may hold a colon.
            source, colon, ref = line.removeprefix("+").rpartition(":")
            if not colon:
                raise _unexpected(f"push {line}")
            refspecs.append(Refspec(source, ref, force=line.startswith("+"), lease=self._options.leases.get(ref)))
        result = self._remote.push(refspecs)
        lines = [f"error {ref} {reason}" for ref, reason in result.refused.items()]
        for ref, id in result.pushed.items():
            lines.append(f"ok {ref}")
            if id:  # The source may have moved in the moment between git's reading it and ours.
                lines.append(f"option new-oid {id}")
        self._reply([*lines, ""])

    def _batch(self, command: str, first: str) -> Iterator[str]:
        """Yield the argument of each command of a batch, which a blank line ends. Options may come in between."""
        yield first
        while True:
            line = self._read_line()
            if line is None:
                raise InvalidInput(f"git stopped in the middle of a {command}, so nothing was done; try again")
            if not line:
                return
            word, _, argument = line.partition(" ")
            if word == "option":
                self._option(argument)
            elif word == command:
                yield argument
            else:
                raise _unexpected(line)

    def _read_line(self) -> str | None:
        """The next line without its newline, or None if git has closed the pipe."""
        line = self._requests.readline(MAX_LINE_BYTES + 1)
        if len(line) > MAX_LINE_BYTES or b"\0" in line:
            raise InvalidInput(f"git sent a line with a NUL, or beyond the limit of {MAX_LINE_BYTES >> 10} KiB")
        return to_text(line.removesuffix(b"\n")) if line else None

    def _reply(self, lines: Iterable[str]) -> None:
        self._replies.write(to_bytes("\n".join(lines) + "\n"))
        self._replies.flush()


def _unexpected(line: str) -> InvalidInput:
    return InvalidInput(f"'{printable(line[:80])}' is no command of the remote helper protocol; try `list`")
