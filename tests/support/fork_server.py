"""The server behind `forked_programs.py`. It imports gitwal once, and forks for each run of one of its programs."""

import gc
import importlib
import json
import marshal
import os
import pkgutil
import select
import shutil
import signal
import socket
import sys
import traceback
from contextlib import suppress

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
PRELOADED_MODULES = (
    "cryptography.hazmat.primitives.ciphers.aead",
    "dulwich.pack",
    "gitwal_helper.lfs.pre_push",
    "gitwal_helper.lfs.setup",
    "packchain.stores.backends.cloud.aws",
    "packchain.stores.backends.cloud.bucket",
    "packchain.stores.backends.directory.local",
    "packchain.stores.backends.directory.store",
    "packchain.stores.wrappers.disk_cache",
)


def _start(client):
    """Fork for the run that the client asks for, and return the child's process id."""
    _, files, _, _ = socket.recv_fds(client, 1, 3)
    with client.makefile("rb") as request:
        arguments, folder, variables = marshal.loads(request.read())
    child = os.fork()
    if not child:
        try:
            os._exit(_run(arguments, folder, variables, files))
        finally:
            os._exit(1)  # The child must never return to the server's loop.
    for file in files:
        os.close(file)
    return child


def _run(arguments, folder, variables, files):
    for descriptor, file in enumerate(files):
        os.dup2(file, descriptor)
        os.close(file)
    # The server's own streams remember what kind of file they were on.
    sys.stdin = os.fdopen(0, "r", errors="surrogateescape", closefd=False)
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    os.chdir(folder)
    os.environb.clear()
    os.environb.update(variables)
    sys.argv = arguments
    try:
        _set_constants(json.loads(os.environ.get(THRESHOLDS, "{}")))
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
    if not values:
        return
    namespaces = [vars(module) for name, module in sys.modules.items() if name.startswith("packchain.")]
    for name, value in values.items():
        holders = [namespace for namespace in namespaces if name in namespace]
        assert holders, f"the engine has no constant {name}"
        for namespace in holders:
            namespace[name] = value


def _preload():
    for name in (*MAINS.values(), *PRELOADED_MODULES):
        importlib.import_module(name)
    with suppress(ModuleNotFoundError):  # It is private, and only some releases of typer have it.
        importlib.import_module("typer._adapters")
    for package in PRELOADED_PACKAGES:
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)
    gc.freeze()  # A child's collector would otherwise touch, and so copy, every page.


def _serve(listener, running):
    """Serve until the tests have ended. `running` has each child and its client, by the child's pidfd."""
    tests = os.pidfd_open(os.getppid())
    while True:
        poll = select.poll()
        for descriptor in (listener, tests, *running):
            poll.register(descriptor, select.POLLIN)
        for _, client in running.values():
            poll.register(client, select.POLLHUP)
        ready = dict(poll.poll())
        if tests in ready:
            return
        for ending, (child, client) in list(running.items()):
            if ending in ready or client.fileno() in ready:
                del running[ending]
                os.close(ending)
                _finish(child, client)
        if listener.fileno() in ready:
            client, _ = listener.accept()
            with suppress(OSError, EOFError):  # The client was killed.
                child = _start(client)
                running[os.pidfd_open(child)] = child, client


def _finish(child, client):
    """Tell the client how its run has ended. If the client has gone first, the run is killed."""
    os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    with suppress(OSError), client:
        client.send(bytes([status % 256]))


def main(address):
    running = {}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        _preload()
        listener = socket.create_server(address, family=socket.AF_UNIX, backlog=256)
        print("ready", flush=True)
        _serve(listener, running)
    finally:
        for child, client in running.values():
            _finish(child, client)
        shutil.rmtree(os.path.dirname(address))


if __name__ == "__main__":
    main(sys.argv[1])
