"""Stand-ins for `git-remote-gitwal` and `gitwal` that spare the tests Python's imports, which would double their time.

Each is a tiny program that hands its arguments, variables and open files to `fork_server.py`, where the real `main`
runs in a fork. A fork would not inherit a terminal, a limit, a umask and the like. So a stand-in that finds any of
those changed starts the installed program in its place. A fork also skips the interpreter's shutdown, so a fault
there shows only in the tests that `tests/conftest.py` lists as cold. `COLD_STARTS=1` makes all tests so.
"""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.support import fork_server

_CIRCUMSTANCES = """\
import posix, sys
with open("/proc/self/limits", "rb") as limits, open("/proc/self/status", "rb") as status:
    circumstances = (
        limits.read(),
        [line for line in status if line.startswith((b"Umask", b"Uid", b"Gid", b"Groups", b"Cap", b"TracerPid"))],
        posix.getpgrp(),
        posix.readlink("/proc/self/ns/mnt"),
        [stream is None for stream in (sys.stdin, sys.stdout, sys.stderr)],
        [posix.isatty(descriptor) for descriptor in range(3)],
        sorted(item for item in posix.environ.items() if item[0].startswith((b"PYTHON", b"LC_", b"LD_", b"TZ"))),
    )
"""
_STAND_IN = """\
#!{python} -SI
{circumstances}
import _socket, marshal
runs_until_signalled = sys.argv[1:2] in (["serve"], ["browse"], ["watch"]) or "--follow" in sys.argv
if circumstances != {usual} or runs_until_signalled:
    posix.execv({installed!r}, [{installed!r}, *sys.argv[1:]])
server = _socket.socket(_socket.AF_UNIX)
server.connect({address!r})
files = b"".join(descriptor.to_bytes(4, sys.byteorder) for descriptor in range(3))
server.sendmsg([b"!"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, files)])
server.sendall(marshal.dumps((sys.argv, posix.getcwd(), posix.environ)))
server.shutdown(_socket.SHUT_WR)
posix._exit(server.recv(1)[0])
"""


@cache
def forked_programs():
    """The folder of the stand-ins, for the front of PATH. The first call starts the server, in its environment.

    The server ends with this process, and then removes the folder.
    """
    folder = tempfile.mkdtemp()  # Not pytest's own, as a socket's path must be short.
    address = f"{folder}/socket"
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    server = subprocess.Popen([sys.executable, "-P", "-X", "utf8", fork_server.__file__, address], cwd=folder, **pipes)

    usual = subprocess.run([sys.executable, "-SIc", f"{_CIRCUMSTANCES}print(circumstances)"], text=True, **pipes).stdout
    for name in fork_server.MAINS:
        installed = str(Path(sys.executable).with_name(name))
        stand_in = Path(folder, name)
        stand_in.write_text(
            _STAND_IN.format(
                python=sys.executable,
                circumstances=_CIRCUMSTANCES,
                usual=usual.strip(),
                installed=installed,
                address=address,
            )
        )
        stand_in.chmod(0o755)
    assert server.stdout.readline() == b"ready\n", server.stdout.read()
    return folder
