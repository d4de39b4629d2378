"""A push. Git takes it into a repository of its own, and its report is held back until the swap is made."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from http import HTTPStatus
from io import BytesIO
from typing import IO, NamedTuple

from dulwich.errors import GitProtocolError
from dulwich.protocol import Protocol, pkt_line

from packchain.errors import GitwalError, Refused, UnsupportedFormat, warn
from packchain.git.folders import temporary_folder
from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.operations.engines.push import check_may_push, push
from packchain.operations.engines.upkeep import after_push, compaction_hint
from packchain.operations.push.ref_rules import MOVED, STALE
from packchain.operations.push.request import PushOptions, Refspec
from packchain.tasks import Task
from packchain.text import to_bytes, to_text

from .exchange import MAX_QUESTION_BYTES, MAX_UPLOAD_BYTES, Denial, Reply, Request
from .git_settings import receive_pack_options
from .hooks import link_judges, run_post_receive
from .place import Served

_RESULT = "application/x-git-receive-pack-result"
_DATA, _MESSAGE, _ERROR = b"\1", b"\2", b"\3"
_BAND_BYTES = 65000
_KEEP_ALIVE_SECONDS = 5


class _Commands(NamedTuple):
    changes: dict[str, tuple[str, str]]
    """Each ref's old and new id, with zeros for none."""
    capabilities: list[str]
    options: list[str]


def receive_pack(request: Request, served: Served, hooks: str | None, held: ExitStack) -> Reply:
    request.require_type("application/x-git-receive-pack-request")
    body = held.enter_context(open(os.path.join(held.enter_context(temporary_folder()), "request"), "w+b"))  # noqa: SIM115
    request.pour(body, MAX_UPLOAD_BYTES)
    commands = _read_commands(body)
    if not commands.changes:  # Git tries its credentials so, before a large push.
        return Reply(HTTPStatus.OK, _RESULT, [])
    mirror = held.enter_context(served.mirror())
    mirror.snapshot.state.check_writable()
    check_may_push(served.engine, mirror.snapshot)
    user = request.user or ""
    workspace = held.enter_context(mirror.workspace()).with_environment(
        REMOTE_USER=user, GITWAL_USER=user, GITWAL_REMOTE=served.name
    )
    return Reply(HTTPStatus.OK, _RESULT, _Push(request, served, workspace, commands, hooks).run(body))


class _Push:
    def __init__(
        self, request: Request, served: Served, workspace: Repository, commands: _Commands, hooks: str | None
    ) -> None:
        self._served = served
        self._request = request
        self._workspace = workspace
        self._commands = commands
        self._hooks = hooks
        self._has_bands = "side-band-64k" in commands.capabilities
        self._is_maintenance_due = False

    def run(self, body: IO[bytes]) -> Iterator[bytes]:
        report = BytesIO()
        yield from self._let_git_receive(body, report)
        if not report.tell():
            yield pkt_line(_ERROR + b"git failed on the gateway, whose log says why\n") * self._has_bands
            return
        report.seek(0)
        lines = [to_text(line).rstrip("\n") for line in _packets(report)]
        committing = Task(self._commit, [line[3:] for line in lines if line.startswith("ok ")])
        try:
            while not committing.wait(_KEEP_ALIVE_SECONDS):
                yield pkt_line(_DATA) * self._has_bands
        finally:
            refused, said = committing.result()  # Even if the client has gone, its repository is still in use.
        lines = [
            f"ng {line[3:]} {refused[line[3:]]}" if line.startswith("ok ") and line[3:] in refused else line
            for line in lines
        ]
        landed = sum(line.startswith("ok ") for line in lines)
        self._request.note = self._request.note or f"{landed} of {len(self._commands.changes)} refs landed"
        answer = b"".join(pkt_line(to_bytes(line)[:_BAND_BYTES] + b"\n") for line in lines) + pkt_line(None)
        yield _banded(_DATA, answer) + _banded(_MESSAGE, said) + pkt_line(None) if self._has_bands else answer
        if self._is_maintenance_due:
            Task(after_push, self._served.engine.session, self._served.name, warn, warn)

    def _let_git_receive(self, body: IO[bytes], report: IO[bytes]) -> Iterator[bytes]:
        """Messages pass at once."""
        body.seek(0)
        hooks = f"core.hooksPath={link_judges(self._hooks, self._workspace)}"
        settings = receive_pack_options(self._workspace, allows_atomic=self._served.engine.has_atomic_pushes)
        with self._workspace.start(
            *settings, "-c", hooks, "receive-pack", "--stateless-rpc", self._workspace.layout.folder
        ) as git:
            Task(git.send, iter(partial(body.read, 1 << 20), b""))
            if not self._has_bands:
                report.write(git.output.read())
            for packet in _packets(git.output):
                if packet.startswith(_DATA) and packet != _DATA:
                    report.write(packet[1:])
                else:
                    yield pkt_line(packet)
            if not report.tell():
                self._request.note = f"git receive-pack failed: {git.stderr_tail}"

    def _commit(self, accepted: list[str]) -> tuple[dict[str, str], bytes]:
        """The refusals, and what post-receive said. The old id is a lease: that is all the protocol tells."""
        changes, options = self._commands.changes, self._commands.options
        refspecs = [Refspec(_real(changes[ref][1]), ref, lease=_real(changes[ref][0])) for ref in accepted]
        if not refspecs:
            return {}, b""
        try:
            with self._served.writer(self._request.user or "") as engine:
                atomic = "atomic" in self._commands.capabilities
                how = PushOptions(atomic, notes=options, keeps_lfs_files=True)
                result = push(engine, self._workspace, engine.read_refs(), refspecs, how)
        except (GitwalError, OSError) as error:
            self._request.note = f"nothing landed for sure: {error}"
            return dict.fromkeys(accepted, _public(error)), b""
        refused = result.refused
        notices = [f"warning: {warning}" for warning in result.warnings]
        self._is_maintenance_due = result.due and engine.session.settings.auto_maintain
        if result.due and not self._is_maintenance_due:
            notices.append(compaction_hint(self._served.name))
        if self._hooks and refused:  # So that the hook sees the refs as they are.
            undo = (f"update {ref} {changes[ref][0]}" for ref in refused)
            with suppress(GitwalError):
                self._workspace.run("update-ref", "--stdin", input=undo)
        landed = [f"{' '.join(changes[ref])} {ref}" for ref in accepted if ref not in refused]
        said = as_lines(notices) + run_post_receive(self._hooks, self._workspace, landed, options)
        return {ref: MOVED if reason == STALE else reason for ref, reason in refused.items()}, said


def _public(error: Exception) -> str:
    if isinstance(error, Refused | UnsupportedFormat):
        return str(error)
    return "the store failed, and the gateway's log says why; fetch before you push again"


def _read_commands(body: IO[bytes]) -> _Commands:
    def section() -> Iterator[str]:
        for packet in _packets(body):
            if body.tell() > MAX_QUESTION_BYTES:
                raise Denial(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the push names too many refs; send it in parts")
            yield to_text(packet).removesuffix("\n")

    body.seek(0)
    commands = _Commands({}, [], [])
    for line in section():
        command, _, capabilities = line.partition("\0")
        commands.capabilities.extend(capabilities.split())
        if match := re.fullmatch("([0-9a-f]{40,64}) ([0-9a-f]{40,64}) (.+)", command):
            if match[3] in commands.changes:  # Git would judge one command, and the other would land.
                raise Denial(HTTPStatus.BAD_REQUEST, "the push names a ref twice")
            commands.changes[match[3]] = match[1], match[2]
        elif not command.startswith("shallow "):
            raise Denial(HTTPStatus.BAD_REQUEST, "the push holds something else than commands")
    if commands.changes and not {"report-status", "report-status-v2"} & set(commands.capabilities):
        raise Denial(HTTPStatus.BAD_REQUEST, "a push must ask for report-status, or it could not be told of a refusal")
    commands.options.extend(
        option.partition("\0")[0] for option in (section() if "push-options" in commands.capabilities else ())
    )
    return commands


def _packets(source: IO[bytes]) -> Iterator[bytes]:
    """Up to a flush, or to whatever is no packet."""
    with suppress(GitProtocolError, ValueError):
        yield from iter(Protocol(source.read, len).read_pkt_line, None)


def _banded(band: bytes, data: bytes) -> bytes:
    return b"".join(pkt_line(band + data[start : start + _BAND_BYTES]) for start in range(0, len(data), _BAND_BYTES))


def _real(id: str) -> str:
    return id if id.strip("0") else ""
