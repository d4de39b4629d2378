"""Answers git's `capabilities` command on the helper's behalf."""

import re
from collections.abc import Mapping, Sequence

from packchain.text import to_bytes

from .conversation import Channel

_COMMAND = b"capabilities\n"
_BLANK_LINE = re.compile(rb"\n\r?\n")


def needs_protocol_v0(capabilities: Sequence[str] | None) -> bool:
    """Whether the helper must be held to protocol v0, because git is offered no way to connect.

    Git's HTTP helper lists no refs at all from a v2 server: it counts on `stateless-connect`.
    """
    return capabilities is not None and not any(name.endswith("connect") for name in capabilities)


def with_protocol_v0(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment as `git -c protocol.version=0` would pass it on. The setting comes last, so it wins."""
    parameters = f"{environment.get('GIT_CONFIG_PARAMETERS', '')} 'protocol.version=0'"
    return {**environment, "GIT_CONFIG_PARAMETERS": parameters.lstrip()}


class CapabilitySwap:
    """Replaces the helper's answer to `capabilities`, if that is git's first command. Given None, it does nothing.

    The helper is still asked, since it may set itself up then or insist on that command coming first.
    """

    def __init__(self, capabilities: Sequence[str] | None) -> None:
        lines = [to_bytes(capability) + b"\n" for capability in capabilities or ()]
        self._answer = b"".join(lines) + b"\n"
        self._is_withholding = capabilities is not None
        self._opening = b""
        # The last bytes of the reply so far, as the blank line that ends it may span two chunks.
        self._tail = b"\n"

    def note_request(self, chunk: bytes) -> None:
        """Look at a chunk from git, and stand aside if its first command is not `capabilities`."""
        self._opening += chunk[: len(_COMMAND) - len(self._opening)]
        if not _COMMAND.startswith(self._opening):
            self._is_withholding = False

    def route_reply(self, chunk: bytes) -> list[tuple[Channel, bytes]]:
        """Split a chunk from the helper into what is withheld, what replaces it, and what is passed on."""
        if not self._is_withholding:
            return [(Channel.HELPER_TO_GIT, chunk)]
        seen = self._tail + chunk
        blank_line = _BLANK_LINE.search(seen)
        if not blank_line:
            self._tail = seen[-2:]
            return [(Channel.HELPER_TO_PROXY, chunk)]
        self._is_withholding = False
        end = blank_line.end() - len(self._tail)
        parts = [
            (Channel.HELPER_TO_PROXY, chunk[:end]),
            (Channel.PROXY_TO_GIT, self._answer),
            (Channel.HELPER_TO_GIT, chunk[end:]),
        ]
        return [(channel, data) for channel, data in parts if data]
