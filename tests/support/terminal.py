"""Running a command whose standard input is a terminal."""

import os
import pty
import subprocess

from tests.support.git import TIMEOUT


def answer_at_terminal(answer, *command, cwd=None):
    """The finished process. `answer` is typed ahead, for the one question that it may ask."""
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, f"{answer}\n".encode())
        words = [str(word) for word in command]
        return subprocess.run(words, stdin=terminal, cwd=cwd, capture_output=True, text=True, timeout=TIMEOUT)
    finally:
        os.close(keyboard)
        os.close(terminal)
