"""The `gitwal` command in a process of its own, forked from one that has paid for the imports already."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "gitwal_admin.app",
        "gitwal_admin.main",
        "packchain.api.copies",
        "packchain.api.files",
        "packchain.api.refs",
        "packchain.api.replicas",
        "packchain.api.upkeep",
        "typer._adapters",
    ]
)


def run_forked(command, cwd, timeout):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        child = _CONTEXT.Process(target=_main, args=(command, os.path.abspath(cwd or "."), dict(os.environ), outputs))
        child.start()
        child.join(timeout)
        child.kill()
        texts = (path.read_text("utf-8", "surrogateescape") for path in outputs)
        return subprocess.CompletedProcess(command, child.exitcode, *texts)


def _main(command, cwd, environment, outputs):
    from gitwal_admin.main import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = command
    main()
