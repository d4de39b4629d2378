"""A push through the gateway. Each step can refuse refs, and only those that are left go on to the next.

1. The token must cover the ref.
2. `git receive-pack` takes the pack into a workspace, and makes its usual checks. The workspace is a temporary
   repository that borrows the mirror's objects. The mirror itself only ever learns from the store.
3. The `pre-receive` and `update` hooks judge the refs.
4. The engine stores the objects and swaps the state, under the rules of every push.
5. The `post-receive` hook is told of what landed.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from io import BytesIO
from typing import IO

from dulwich.protocol import pkt_line

from packchain.chains.state.session import Snapshot
from packchain.errors import GitError, GitwalError, Refused, UnsupportedFormat
from packchain.formats.state import Ref, State
from packchain.git.process import as_lines
from packchain.git.repository import Repository
from packchain.operations.engines.push import push
from packchain.operations.engines.upkeep import compaction_hint
from packchain.operations.push.ref_rules import ATOMIC_FAILED, MOVED, STALE
from packchain.operations.push.request import PushOptions, PushResult, Refspec, Refusals
from packchain.tasks import Task
from packchain.text import printable, to_bytes, to_text

from .bare import bare_repository, write_refs
from .context import Context
from .git_settings import operator_environment, receive_pack_options
from .hooks import HookCall, HookFailure
from .pkt_lines import DATA_BAND, FLUSH, MAX_PAYLOAD_BYTES, read_packets
from .push_request import Command, PushRequest

_NOT_COVERED = "this token may not change this ref"
_HOOK_FAILED = "a hook of the gateway cannot run or did not finish; its log says why"
_STORE_FAILED = "the store failed, and the gateway's log says why; fetch before you push again"
_GIT_FAILED = "git failed on the gateway, whose log says why"
_UNPACK_OK = "unpack ok"
_MISSING_OBJECTS = "missing necessary objects"
_PIECE_BYTES = 1 << 20
_LOGGED_MESSAGE_BYTES = 300


class Push:
    """One push, from the client's commands to git's report of what became of them."""

    def __init__(self, context: Context, asked: PushRequest, say: Callable[[bytes], None]) -> None:
        """`say` takes messages for the pusher."""
        self._context = context
        self._request = context.request
        self._remote = context.remote
        self._asked = asked
        self._say = say
        self._refused: Refusals = {}
        self._unpack_status = _UNPACK_OK
        self._is_maintenance_due = False

    def run(self, body: IO[bytes], snapshot: Snapshot, held: ExitStack) -> bytes:
        """Carry out the push, and return the report. A ref is reported as `ok` only if it is in the store."""
        try:
            self._take_steps(body, snapshot, held)
        except HookFailure as failure:
            self._request.note_failure(failure)
            self._refuse(self._accepted(), _HOOK_FAILED)
        except (Refused, UnsupportedFormat) as refusal:
            self._request.notes.append(str(refusal))
            self._refuse(self._accepted(), str(refusal))
        except (GitwalError, OSError) as error:
            self._request.note_failure(f"nothing landed for sure: {error}")
            self._refuse(self._accepted(), _GIT_FAILED if isinstance(error, GitError) else _STORE_FAILED)
        self._request.notes.insert(0, f"{len(self._accepted())} of {len(self._asked.commands)} refs landed")
        return self._report()

    def start_maintenance_if_due(self) -> None:
        if self._is_maintenance_due:
            self._remote.start_maintenance(self._context.shared.log, self._context.shared.log_failure)

    def _take_steps(self, body: IO[bytes], snapshot: Snapshot, held: ExitStack) -> None:
        caller = self._context.caller
        self._refuse([command for command in self._accepted() if not caller.may_change_ref(command.ref)], _NOT_COVERED)
        if not self._accepted():
            return
        hooks = self._context.shared.hooks.find_all()

        mirror = held.enter_context(self._remote.mirrors.up_to(snapshot))
        before = mirror.snapshot.state
        workspace = held.enter_context(bare_repository(before, borrow=mirror.repository))
        write_refs(workspace, before, is_peeled=self._remote.engine.lists_peeled_tags)
        self._receive(workspace, body)
        if self._unpack_status != _UNPACK_OK or _MISSING_OBJECTS in self._refused.values():
            mirror.verify()  # The fault may be the mirror's, and then the next try gets a new one.

        if hooks and self._accepted():
            write_refs(workspace, before, is_peeled=False)  # As under git, these hooks see the refs before the push.
            self._ask_pre_receive(hooks.get("pre-receive"), workspace)
            self._ask_update(hooks.get("update"), workspace)
        if not self._accepted():
            return

        self._pass_on_result(self._store(workspace))
        if "post-receive" in hooks and self._accepted():
            self._tell_post_receive(hooks["post-receive"], workspace, before)

    def _accepted(self) -> list[Command]:
        return [command for command in self._asked.commands if command.ref not in self._refused]

    def _refuse(self, commands: Iterable[Command], reason: str) -> None:
        self._add_refusals({command.ref: reason for command in commands})

    def _add_refusals(self, refusals: Refusals) -> None:
        """Record why refs are refused. An earlier reason stands, and an atomic push loses all its other refs too."""
        self._refused = refusals | self._refused
        if self._refused and self._asked.is_atomic:
            self._refused |= {command.ref: ATOMIC_FAILED for command in self._accepted()}

    def _receive(self, workspace: Repository, body: IO[bytes]) -> None:
        """Run `git receive-pack` in the workspace. Its messages go to the pusher, and its report is held back."""
        settings = receive_pack_options(workspace, allows_atomic=self._remote.engine.has_atomic_pushes)
        report = b""
        last_messages = b""
        body.seek(0)
        with workspace.start(*settings, "receive-pack", "--stateless-rpc", workspace.layout.folder) as git:
            Task(git.send, iter(partial(body.read, _PIECE_BYTES), b""))
            if not self._asked.has_side_bands:
                report = git.output.read()
            for packet in read_packets(git.output):
                if packet.startswith(DATA_BAND):
                    report += packet[1:]
                else:
                    self._say(packet[1:])
                    last_messages = (last_messages + packet[1:])[-_LOGGED_MESSAGE_BYTES:]
            lines = [to_text(line).rstrip("\n") for line in read_packets(BytesIO(report))]
            if not lines:
                raise GitError(f"git receive-pack failed: {git.stderr_tail}")

        self._unpack_status = lines[0]
        if self._unpack_status != _UNPACK_OK:
            self._request.note_failure(f"{self._unpack_status}: {to_text(last_messages).strip()}")
        self._add_refusals(_refusals_in(lines[1:], self._asked.commands))

    def _ask_pre_receive(self, hook: str | None, workspace: Repository) -> None:
        if hook is None:
            return
        commands = self._accepted()
        # The workspace's own objects are those of this push, just as in git's quarantine.
        objects = workspace.layout.objects
        environment = self._hook_environment() | {"GIT_QUARANTINE_PATH": objects, "GIT_OBJECT_DIRECTORY": objects}
        call = HookCall(workspace.layout.folder, environment, input=_as_hook_input(commands))
        if not self._context.shared.hooks.run(hook, call, self._say):
            self._request.notes.append("pre-receive hook declined")
            self._refuse(commands, "pre-receive hook declined")

    def _ask_update(self, hook: str | None, workspace: Repository) -> None:
        if hook is None:
            return
        environment = self._hook_environment()
        for command in self._accepted():
            if command.ref in self._refused:  # An atomic push has failed.
                break
            call = HookCall(workspace.layout.folder, environment, (command.ref, command.old, command.new))
            if not self._context.shared.hooks.run(hook, call, self._say):
                self._say(to_bytes(f"error: hook declined to update {command.ref}\n"))
                self._refuse([command], "hook declined")

    def _store(self, workspace: Repository) -> PushResult:
        """Push from the workspace to the store. Each old id is a lease, as the protocol does not say what is forced."""
        commands = self._accepted()
        refspecs = []
        for command in commands:
            source = "" if command.deletes else command.new
            lease = "" if command.creates else command.old
            refspecs.append(Refspec(source, command.ref, lease=lease))
        with closing(self._remote.open_pusher(self._request.user)) as engine:
            listed = engine.read_refs()
            options = PushOptions(
                self._asked.is_atomic, notes=self._asked.options, keeps_lfs_files=True, is_relayed=True
            )
            return push(engine, workspace, listed, refspecs, options)

    def _pass_on_result(self, result: PushResult) -> None:
        # The client took out no lease of its own, so "stale info" would mislead it.
        self._refused |= {ref: MOVED if reason == STALE else reason for ref, reason in result.refused.items()}
        notices = [f"warning: {warning}" for warning in result.warnings]
        self._request.notes += notices[:1]
        if result.is_compaction_due and self._remote.settings.auto_maintain:
            self._is_maintenance_due = True
        elif result.is_compaction_due:
            notices.append(compaction_hint(self._remote.name or "."))
            self._request.notes.append("the remote is due for compaction")
        self._say(as_lines(notices))

    def _tell_post_receive(self, hook: str, workspace: Repository, before: State) -> None:
        """Run the hook for the refs that landed. As under git, its failure changes nothing."""
        landed = self._accepted()
        changes = {command.ref: None if command.deletes else Ref(command.new, chain="") for command in landed}
        call = HookCall(workspace.layout.folder, self._hook_environment(), input=_as_hook_input(landed))
        try:
            write_refs(workspace, before.with_refs(changes), is_peeled=False)
            if not self._context.shared.hooks.run(hook, call, self._say):
                self._request.note_failure(f"the hook {hook} failed")
        except (HookFailure, OSError) as failure:
            self._request.note_failure(failure)
            self._say(b"warning: the push landed, but the post-receive hook did not finish\n")

    def _hook_environment(self) -> dict[str, str]:
        """The operator's own environment and git config, with what git would add and who pushes where."""
        user = self._request.user or ""
        options = self._asked.options
        return {
            **operator_environment(),
            **{f"GIT_PUSH_OPTION_{number}": option for number, option in enumerate(options)},
            "GIT_PUSH_OPTION_COUNT": str(len(options)),
            "GIT_DIR": ".",
            "GIT_NO_REPLACE_OBJECTS": "1",  # A pushed replace ref must not hide a commit from the hook.
            "REMOTE_USER": user,
            "GITWAL_USER": user,
            "GITWAL_REMOTE": self._remote.name,
        }

    def _report(self) -> bytes:
        lines = [self._unpack_status]
        for command in self._asked.commands:
            reason = self._refused.get(command.ref)
            lines.append(f"ok {command.ref}" if reason is None else f"ng {command.ref} {printable(reason)}")
        return b"".join(pkt_line(to_bytes(line)[:MAX_PAYLOAD_BYTES] + b"\n") for line in lines) + FLUSH


def _refusals_in(report: Sequence[str], commands: Sequence[Command]) -> Refusals:
    """Why git refused each ref. One that its report does not call `ok` counts as refused."""
    refusals = {command.ref: _GIT_FAILED for command in commands}
    for line in report:
        verdict, _, rest = line.partition(" ")
        ref, _, reason = rest.partition(" ")
        if verdict == "ok":
            refusals.pop(rest, None)
        elif ref in refusals:
            refusals[ref] = reason
    return refusals


def _as_hook_input(commands: Iterable[Command]) -> bytes:
    return as_lines(f"{command.old} {command.new} {command.ref}" for command in commands)
