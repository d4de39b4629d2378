"""Running git in a subprocess, and turning its failures and progress into ours."""

import os
import re
import subprocess
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import IO

from packchain.errors import GitError, warn
from packchain.progress import DelayedProgress, OnProgress
from packchain.system import ignoring_closed_pipe, program
from packchain.tasks import Task
from packchain.text import as_path, printable, to_bytes, to_text

_KEPT_ERROR_BYTES = 1 << 16
_MAX_REASON_LENGTH = 600
_POLL_SECONDS = 0.1
# Every system's pipes hold this much, so writing it cannot block.
_PIPE_BYTES = 4096
# The newest line of progress lies within so many bytes of the end of stderr.
_PROGRESS_TAIL_BYTES = 200
# "Counting objects: 12", or "Resolving deltas:  40% (4/10)". The groups: task, count or percentage, done, total.
_PROGRESS_LINE = rb"([A-Z][a-z]+ (?:objects|deltas)): +([0-9]+)(?:% \(([0-9]+)/([0-9]+)\))?[^\r\n]*[\r\n]"


class GitProcess:
    """A running git. A thread collects its stderr, so that git never blocks on a full pipe."""

    outlives_ctrl_c = False
    """Whether git starts in a session of its own, out of Ctrl-C's reach. A server sets it, to finish its requests."""

    def __init__(
        self, arguments: Sequence[str], environment: Mapping[str, str], output: IO[bytes] | None = None
    ) -> None:
        self._command = next(word for word in arguments if not word.startswith("-") and "=" not in word)
        try:
            self._process = subprocess.Popen(
                [program("git"), *arguments],
                stdin=subprocess.PIPE,
                stdout=output or subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=environment,
                start_new_session=GitProcess.outlives_ctrl_c,
            )
        except OSError as error:
            raise GitError(f"git could not be started ({error.strerror}); install it and put it on PATH") from None
        self._stderr = b""
        self._stderr_reader = Task(self._collect_stderr)

    def send(self, pieces: Iterable[bytes]) -> None:
        """Write all the input and close it. If git stops reading, `finish` tells why."""
        assert self._process.stdin
        try:
            # A failure to produce a piece is not the pipe's, and must reach the caller.
            for piece in pieces:
                if not self._try_write(piece):
                    break
        finally:
            # Git would otherwise wait for ever.
            with ignoring_closed_pipe():
                self._process.stdin.close()

    def write(self, piece: bytes) -> None:
        """Write a part of the input, and leave it open. `send` writes the rest and closes it."""
        self._try_write(piece)

    def ask(self, line: str) -> str:
        """Send one line to a git that answers line by line, and return its answer."""
        assert self._process.stdin
        with ignoring_closed_pipe():
            self._process.stdin.write(to_bytes(line) + b"\n")
            self._process.stdin.flush()
        answer = self.output.readline()
        if not answer:
            self.finish(allowed=())
        return to_text(answer.rstrip(b"\n"))

    @property
    def output(self) -> IO[bytes]:
        """Git's stdout, unless it was sent to a file."""
        assert self._process.stdout
        return self._process.stdout

    def relay_progress(self, report: OnProgress | None) -> None:
        """Pass on git's progress until it ends. Nothing reads its stdout meanwhile, so it must write little there."""
        delayed = DelayedProgress(report)
        if report:
            while not self._stderr_reader.wait(_POLL_SECONDS):
                self.report_progress(delayed)
        delayed.finish()

    def report_progress(self, delayed: DelayedProgress) -> None:
        """Pass on the newest line of progress that git has printed, if any."""
        lines = re.findall(_PROGRESS_LINE, self._stderr[-_PROGRESS_TAIL_BYTES:])
        if not lines:
            return
        task, count, done, total = lines[-1]
        if total:
            delayed.show(task.decode(), int(done), int(total))
        else:
            delayed.show(task.decode(), int(count), None)

    @property
    def stderr_tail(self) -> str:
        """Git's last errors as one printable line. It waits for git to end."""
        return self._reason(self._process.wait())

    def finish(self, allowed: Sequence[int] = (0,)) -> int:
        """Wait for git and return its exit status. Raises `GitError` for a status that is not allowed."""
        status = self._process.wait()
        if status not in allowed:
            raise GitError(f"git {self._command} failed: {self._reason(status)}")
        return status

    def repeat_warnings(self) -> None:
        """Issue each warning that git printed as one of ours. It waits for git to end."""
        for line in to_text(self._stderr_reader.result()).splitlines():
            if line.startswith("warning: "):
                warn(printable(line.removeprefix("warning: ")))

    def close(self) -> None:
        """Kill git if it still runs, and close its pipes."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe:
                with ignoring_closed_pipe():
                    pipe.close()

    def _try_write(self, piece: bytes) -> bool:
        """Write to git's stdin. Returns False if git has stopped reading."""
        assert self._process.stdin
        with ignoring_closed_pipe():
            self._process.stdin.write(piece)
            return True
        return False

    def _collect_stderr(self) -> bytes:
        assert self._process.stderr
        with self._process.stderr as pipe:
            while more := os.read(pipe.fileno(), _KEPT_ERROR_BYTES):
                self._stderr = (self._stderr + more)[-_KEPT_ERROR_BYTES:]
        return self._stderr

    def _reason(self, status: int) -> str:
        """The last two errors that git printed; failing those its last two lines, or else its exit status."""
        lines = to_text(self._stderr_reader.result()).splitlines()
        causes = [line.partition(": ")[2] for line in lines if line.startswith(("error: ", "fatal: "))]
        last_two = (causes or lines)[-2:]
        reason = ", ".join(last_two)[:_MAX_REASON_LENGTH]
        return printable(reason) or f"exit status {status}"


class Git:
    """Runs git in one environment. Names and ids travel on standard input, where none can pass for a flag."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment = environment

    @cached_property
    def version(self) -> tuple[int, ...]:
        """Git's major and minor version."""
        numbers = re.findall("[0-9]+", self.run("version")[0])
        return tuple(int(number) for number in numbers[:2])

    @cached_property
    def work_tree(self) -> str:
        """The top of the work tree, where git takes a relative URL to begin. Empty if there is no work tree."""
        return as_path(self.try_run("rev-parse", "--show-toplevel") or "")

    @contextmanager
    def start(self, *arguments: str, output: IO[bytes] | None = None) -> Iterator[GitProcess]:
        """Start git, and kill it if it still runs when the block ends. `output` is a file for its stdout."""
        process = GitProcess(arguments, self.environment, output)
        try:
            yield process
        finally:
            process.close()

    def stream(self, *arguments: str, input: Iterable[bytes] = ()) -> Generator[bytes, None, None]:
        """Run git, and yield its lines of output as they come, newlines included. Raises `GitError` at the end."""
        with self.start(*arguments) as process:
            if isinstance(input, Sequence) and sum(map(len, input)) <= _PIPE_BYTES:
                process.send(input)
                yield from process.output
            else:
                sending = Task(process.send, input)
                yield from process.output
                sending.result()
            process.finish()

    def lines(self, *arguments: str, input: Iterable[str] = ()) -> Iterator[str]:
        """Like `stream`, but input and output are lines of text without their newlines."""
        output = self.stream(*arguments, input=[as_lines(input)])
        return (to_text(line.rstrip(b"\n")) for line in output)

    def run(self, *arguments: str, input: Iterable[str] = ()) -> list[str]:
        """Run git to its end, and return its lines of output."""
        return list(self.lines(*arguments, input=input))

    def try_run(self, *arguments: str) -> str | None:
        """Run git and return its output, or None if it fails."""
        try:
            return "\n".join(self.run(*arguments))
        except GitError:
            return None


def as_lines(lines: Iterable[str]) -> bytes:
    """The lines as git reads them on stdin, each ending in a newline."""
    return to_bytes("".join(f"{line}\n" for line in lines))


def excluding(ids: Iterable[str]) -> list[str]:
    """The revision arguments that exclude these commits and all that they reach."""
    return [f"^{id}" for id in ids]
