"""Running git."""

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
_LOOK_SECONDS = 0.1


def _progress_lines(text: bytes) -> list[tuple[bytes, bytes, bytes, bytes]]:
    return re.findall(rb"([A-Z][a-z]+ (?:objects|deltas)): +([0-9]+)(?:% \(([0-9]+)/([0-9]+)\))?[^\r\n]*[\r\n]", text)


class GitProcess:
    """A running git. Its errors are collected on the side, so that no pipe fills up."""

    outlives_ctrl_c = False
    """Set by a server, which lets the work under way end."""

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
        self._said = b""
        self._errors = Task(self._collect_errors)

    def send(self, pieces: Iterable[bytes]) -> None:
        """Write all the input and close it. If git stops reading, `finish` tells why."""
        assert self._process.stdin
        # Closed even if the pieces fail, or git would wait for ever.
        with ignoring_closed_pipe(), self._process.stdin as pipe:
            for piece in pieces:
                pipe.write(piece)

    def write(self, piece: bytes) -> None:
        """A part of the input; `send` gives the last."""
        assert self._process.stdin
        with ignoring_closed_pipe():
            self._process.stdin.write(piece)

    def ask(self, line: str) -> str:
        """One exchange with a git that answers line by line."""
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
        assert self._process.stdout
        return self._process.stdout

    def watch(self, report: OnProgress | None) -> None:
        """Wait for a git that writes little, and pass on the progress that it was asked to print."""
        delayed = DelayedProgress(report)
        while report and not self._errors.wait(_LOOK_SECONDS):
            self.tell(delayed)
        delayed.finish()

    def tell(self, delayed: DelayedProgress) -> None:
        if lines := _progress_lines(self._said[-200:]):
            task, count, done, total = lines[-1]
            delayed.show(task.decode(), int(done or count), int(total) if total else None)

    @property
    def stderr_tail(self) -> str:
        return self._reason(self._process.wait())

    def finish(self, allowed: Sequence[int] = (0,)) -> int:
        status = self._process.wait()
        if status not in allowed:
            raise GitError(f"git {self._command} failed: {self._reason(status)}")
        return status

    def repeat_warnings(self) -> None:
        """Of a git that has finished."""
        for line in to_text(self._errors.result()).splitlines():
            if line.startswith("warning: "):
                warn(printable(line.removeprefix("warning: ")))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe:
                with ignoring_closed_pipe():
                    pipe.close()

    def _collect_errors(self) -> bytes:
        assert self._process.stderr
        with self._process.stderr as pipe:
            while more := os.read(pipe.fileno(), _KEPT_ERROR_BYTES):
                self._said = (self._said + more)[-_KEPT_ERROR_BYTES:]
        return self._said

    def _reason(self, status: int) -> str:
        lines = to_text(self._errors.result()).splitlines()
        causes = [line.partition(": ")[2] for line in lines if line.startswith(("error: ", "fatal: "))]
        return printable(", ".join((causes or lines)[-2:])[:600]) or f"exit status {status}"


class Git:
    """Runs git in one environment. Names and ids travel on standard input, where none can pass for a flag."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment = environment

    @cached_property
    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall("[0-9]+", self.run("version")[0])[:2]))

    @cached_property
    def work_tree(self) -> str:
        """Its top, from where git reads a relative URL. Empty if there is none."""
        return as_path(self.answer("rev-parse", "--show-toplevel") or "")

    @contextmanager
    def start(self, *arguments: str, output: IO[bytes] | None = None) -> Iterator[GitProcess]:
        process = GitProcess(arguments, self.environment, output)
        try:
            yield process
        finally:
            process.close()

    def stream(self, *arguments: str, input: Iterable[bytes] = ()) -> Generator[bytes, None, None]:
        """The lines of output as they come, newlines included."""
        with self.start(*arguments) as process:
            sending = Task(process.send, input)
            yield from process.output
            sending.result()
            process.finish()

    def lines(self, *arguments: str, input: Iterable[str] = ()) -> Iterator[str]:
        return (to_text(line.rstrip(b"\n")) for line in self.stream(*arguments, input=[as_lines(input)]))

    def run(self, *arguments: str, input: Iterable[str] = ()) -> list[str]:
        return list(self.lines(*arguments, input=input))

    def answer(self, *arguments: str) -> str | None:
        """The output of a question that git may fail to answer."""
        try:
            return "\n".join(self.run(*arguments))
        except GitError:
            return None


def as_lines(lines: Iterable[str]) -> bytes:
    return to_bytes("".join(f"{line}\n" for line in lines))


def excluding(ids: Iterable[str]) -> list[str]:
    return [f"^{id}" for id in ids]
