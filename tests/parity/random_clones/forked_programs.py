"""`git-remote-gitwal` and `gitwal` with lowered thresholds, forked from a server that has paid for the imports.

Git starts a tiny program in their place, which hands its arguments, variables and open files to that server.
"""

import gc
import importlib
import json
import marshal
import os
import pkgutil
import socket
import socketserver
import subprocess
import sys
import tempfile
import traceback
from contextlib import contextmanager
from pathlib import Path

# A variable that holds, as JSON, new values for constants of the engine.
THRESHOLDS = "TEST_THRESHOLDS"
MAINS = {"git-remote-gitwal": "gitwal_helper.remote_helper.main", "gitwal": "gitwal_admin.main"}
PRELOADED_PACKAGES = (
    "packchain.chains",
    "packchain.operations",
    "packchain.api",
    "gitwal_helper.remote_helper",
    "gitwal_admin",
)
CLIENT = """\
#!{python} -SI
import _socket, marshal, posix, sys
server = _socket.socket(_socket.AF_UNIX)
server.connect({address!r})
files = b"".join(descriptor.to_bytes(4, sys.byteorder) for descriptor in range(3))
server.sendmsg([b"!"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, files)])
server.sendall(marshal.dumps((sys.argv, posix.getcwd(), posix.environ)))
server.shutdown(_socket.SHUT_WR)
posix._exit(server.recv(1)[0])
"""


@contextmanager
def forked_programs():
    """Yields a folder for the front of PATH."""
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        address = f"{folder}/socket"
        for name in MAINS:
            Path(folder, name).write_text(CLIENT.format(python=sys.executable, address=address))
            Path(folder, name).chmod(0o755)
        command = [sys.executable, "-X", "utf8", __file__, address]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout.readline() == b"ready\n"
                yield folder
            finally:
                server.kill()


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        _, files, _, _ = socket.recv_fds(self.request, 1, 3)
        arguments, folder, variables = marshal.loads(self.rfile.read())
        child = os.fork()  # The programs end with `os._exit`, so only a parent can learn their status.
        if not child:
            os._exit(_run(arguments, folder, variables, files))
        for file in files:
            os.close(file)
        self.wfile.write(bytes([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) % 256]))


def _run(arguments, folder, variables, files):
    for descriptor, file in enumerate(files):
        os.dup2(file, descriptor)
        os.close(file)
    # The server's own streams remember what kind of file they were on.
    sys.stdin, sys.stdout, sys.stderr = (
        os.fdopen(number, mode, buffering=1, closefd=False) for number, mode in enumerate("rww")
    )
    os.chdir(folder)
    os.environb.clear()
    os.environb.update(variables)
    sys.argv = arguments
    try:
        _set_constants(json.loads(os.environ[THRESHOLDS]))
        sys.modules[MAINS[os.path.basename(arguments[0])]].main()
    except SystemExit as exit:
        return exit.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
    return 0


def _set_constants(values):
    namespaces = [vars(module) for name, module in sys.modules.items() if name.startswith("packchain.")]
    for name, value in values.items():
        holders = [namespace for namespace in namespaces if name in namespace]
        assert holders, f"the engine has no constant {name}"
        for namespace in holders:
            namespace[name] = value


def _serve(address):
    for name in (*MAINS.values(), "dulwich.pack", "cryptography.hazmat.primitives.ciphers.aead"):
        importlib.import_module(name)
    for package in PRELOADED_PACKAGES:
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)

    parent = os.getppid()

    class Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
        def service_actions(self):
            super().service_actions()
            if os.getppid() != parent:  # The tests were killed.
                sys.exit()

    gc.freeze()  # A child's collector would otherwise touch, and so copy, every page.
    with Server(address, _Handler) as server:
        print("ready", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    _serve(sys.argv[1])
