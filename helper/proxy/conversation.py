"""Follows both sides of the conversation, to know when plain lines give way to pkt-lines."""

from collections import deque
from collections.abc import Callable
from enum import Enum, StrEnum, auto
from functools import partial
from io import BytesIO

from .lines import LineReader
from .pkt_lines import PktLineReader, TextPayloads
from .side_band import SideBandPayloads

_MAX_UNANSWERED = 1024


class Channel(StrEnum):
    """Who sent some bytes to whom. The value is the label in the log."""

    GIT_TO_HELPER = "GIT -> HELPER"
    HELPER_TO_GIT = "HELPER -> GIT"
    HELPER_TO_PROXY = "HELPER -> PROXY"
    PROXY_TO_GIT = "PROXY -> GIT"


class _Answer(Enum):
    """The form of the helper's answer to a command."""

    ONE_LINE = auto()
    UNTIL_BLANK_LINE = auto()
    CONNECTED_OR_FALLBACK = auto()


_ANSWERS = {
    b"capabilities": _Answer.UNTIL_BLANK_LINE,
    b"list": _Answer.UNTIL_BLANK_LINE,
    b"option": _Answer.ONE_LINE,
    b"connect": _Answer.CONNECTED_OR_FALLBACK,
    b"stateless-connect": _Answer.CONNECTED_OR_FALLBACK,
}


class Conversation:
    """Turns bytes, cut anywhere, into log entries. It accepts any input and holds a bounded amount."""

    def __init__(self, write: Callable[[str, str], None]) -> None:
        self._emit = {channel: partial(write, channel) for channel in Channel}
        self._readers: dict[Channel, LineReader | PktLineReader] = {
            channel: LineReader(self._emit[channel]) for channel in Channel
        }
        # Git waits for each answer, but a script piped into the proxy runs ahead of them.
        self._unanswered: deque[_Answer] = deque(maxlen=_MAX_UNANSWERED)
        self._service = b""
        self._just_asked_to_connect = False

    def feed(self, channel: Channel, data: bytes) -> None:
        """Decode the next bytes of one channel."""
        source = BytesIO(data)
        while source.tell() < len(data):
            if channel is Channel.GIT_TO_HELPER and self._just_asked_to_connect:
                self._just_asked_to_connect = False
                position = source.tell()
                if data[position : position + 1].isdigit():  # A pkt-line's length: no command starts with a digit.
                    self._switch_to_pkt_lines(channel)
            reader = self._readers[channel]
            if isinstance(reader, PktLineReader):
                reader.feed(source.read())
            else:
                line = reader.read_line(source)
                if line is not None:
                    self._follow(channel, line)

    def end(self, channel: Channel) -> None:
        """Log that one channel has closed."""
        self._readers[channel].finish()
        self._emit[channel]("(end of stream)")

    def finish(self) -> None:
        """Log whatever is still held back on any channel."""
        for reader in self._readers.values():
            reader.finish()

    def _follow(self, channel: Channel, line: bytes) -> None:
        if channel is Channel.GIT_TO_HELPER:
            self._follow_command(line)
        elif channel is not Channel.HELPER_TO_PROXY and self._unanswered:
            self._follow_answer(line)

    def _follow_command(self, line: bytes) -> None:
        command, _, argument = line.partition(b" ")
        answer = _ANSWERS.get(command)
        if answer:
            self._unanswered.append(answer)
        if answer is _Answer.CONNECTED_OR_FALLBACK:
            self._service = argument
            self._just_asked_to_connect = True

    def _follow_answer(self, line: bytes) -> None:
        """Match a line from the helper with the oldest unanswered command. A blank line accepts a `connect`."""
        answer = self._unanswered[0]
        if line and answer is _Answer.UNTIL_BLANK_LINE:
            return
        self._unanswered.popleft()
        if not line and answer is _Answer.CONNECTED_OR_FALLBACK:
            self._switch_to_pkt_lines(Channel.GIT_TO_HELPER)
            self._switch_to_pkt_lines(Channel.HELPER_TO_GIT)

    def _switch_to_pkt_lines(self, channel: Channel) -> None:
        reader = self._readers[channel]
        if isinstance(reader, LineReader):
            reader.finish()
            emit = self._emit[channel]
            from_git = channel is Channel.GIT_TO_HELPER
            payloads = TextPayloads(emit) if from_git else SideBandPayloads(emit, self._service)
            self._readers[channel] = PktLineReader(emit, payloads)
