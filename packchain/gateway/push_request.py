"""What a client asks for in a push: the part of the request that comes before the pack."""

import re
from collections.abc import Iterator
from http import HTTPStatus
from typing import IO, NamedTuple

from packchain.text import to_text

from .exchange import HttpError
from .limits import MAX_NEGOTIATION_BYTES
from .pkt_lines import read_packets

_match_command = re.compile("([0-9a-f]{40,64}) ([0-9a-f]{40,64}) (.+)").fullmatch


class Command(NamedTuple):
    """The change to one ref. An id of all zeros stands for no ref."""

    old: str
    new: str
    ref: str

    @property
    def creates(self) -> bool:
        return not self.old.strip("0")

    @property
    def deletes(self) -> bool:
        return not self.new.strip("0")


class PushRequest(NamedTuple):
    """The commands of a push, and how the client wants them carried out."""

    commands: list[Command]
    capabilities: set[str]
    options: list[str]
    """The values of `git push --push-option`."""

    @property
    def is_atomic(self) -> bool:
        return "atomic" in self.capabilities

    @property
    def has_side_bands(self) -> bool:
        return "side-band-64k" in self.capabilities


def read_push_request(body: IO[bytes]) -> PushRequest:
    """Parse the start of the body. Whatever git might read in another way than this does is refused."""
    body.seek(0)
    commands: dict[str, Command] = {}
    capabilities: set[str] = set()
    for line in _read_section(body):
        text, _, offered = line.partition("\0")
        capabilities.update(offered.split())
        if text.startswith("shallow "):
            continue
        match = _match_command(text)
        if not match:
            raise HttpError(HTTPStatus.BAD_REQUEST, "the push holds something else than commands")
        command = Command(*match.groups())
        if command.ref in commands:  # Git would judge one command, and the other would land.
            raise HttpError(HTTPStatus.BAD_REQUEST, "the push names a ref twice")
        commands[command.ref] = command

    if commands and capabilities.isdisjoint({"report-status", "report-status-v2"}):
        raise HttpError(HTTPStatus.BAD_REQUEST, "a push must ask for report-status, to be told of a refusal")
    options = []
    if "push-options" in capabilities:
        options = [line.partition("\0")[0] for line in _read_section(body)]
    return PushRequest(list(commands.values()), capabilities, options)


def _read_section(body: IO[bytes]) -> Iterator[str]:
    for packet in read_packets(body):
        if body.tell() > MAX_NEGOTIATION_BYTES:
            raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the push names too many refs; send it in parts")
        yield to_text(packet).removesuffix("\n")
