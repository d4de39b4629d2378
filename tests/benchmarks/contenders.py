"""The remotes that are compared."""

import os
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from tests.benchmarks.measuring import measure
from tests.support.git import Repo
from tests.support.meter import Meter
from tests.support.servers import TOOLS, SeaweedFS, free_ports

ROUND_TRIP = 0.03
PEERS = ("git-remote-s3", "fduplex-git-remote-s3")


@dataclass
class Contender:
    name: str
    fresh_url: object
    """Gives the address of a new, empty remote."""
    variables: dict = field(default_factory=dict)
    meter: Meter | None = None

    @property
    def is_gitwal(self):
        return self.name.startswith("gitwal")

    def run(self, cwd, *command):
        """With no disk cache: each client stands for a machine of its own."""
        return measure(
            command,
            cwd,
            {**os.environ, "GITWAL_CACHE_SIZE": "0", "GIT_SSH_COMMAND": "false", **self.variables},
            self.meter,
        )


def on_directory(root, name="gitwal, directory", **variables):
    return Contender(name, lambda: f"gitwal::{root}/{uuid.uuid4().hex}", variables)


@contextmanager
def all_contenders(root, peers):
    def bare():
        repo = Repo.init(root / "bare" / uuid.uuid4().hex, "--bare")
        return repo.path

    (root / "bare").mkdir()
    subprocess.run(["gitwal", "keygen", root / "key"], check=True, stdout=subprocess.DEVNULL)
    with ExitStack() as stack:
        s3 = stack.enter_context(SeaweedFS())
        to_s3 = stack.enter_context(Meter(s3.port, ROUND_TRIP))
        to_git = stack.enter_context(Meter(stack.enter_context(_git_daemon(root / "bare")), ROUND_TRIP))
        keys = s3.environment(to_s3.port)
        contenders = [
            Contender("git daemon", lambda: f"git://127.0.0.1:{to_git.port}/{bare().name}", meter=to_git),
            Contender("gitwal, S3", lambda: f"gitwal::{s3.fresh_url()}", keys, to_s3),
            Contender("git, file://", lambda: f"file://{bare()}"),
            on_directory(root),
            on_directory(root, "gitwal, encrypted", GITWAL_KEY_FILE=str(root / "key")),
        ]
        for peer in PEERS if peers else ():
            if (programs := TOOLS / "peers" / peer / "bin").exists():
                path = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
                contenders.append(Contender(peer, s3.fresh_url, keys | path, to_s3))
        yield {contender.name: contender for contender in contenders}


@contextmanager
def _git_daemon(folder):
    (port,) = free_ports(1)
    program = subprocess.check_output(["git", "--exec-path"], text=True).strip() + "/git-daemon"
    options = ["--listen=127.0.0.1", f"--port={port}", f"--base-path={folder}", "--export-all", "--enable=receive-pack"]
    with subprocess.Popen([program, *options], stderr=subprocess.DEVNULL) as daemon:
        try:
            for _ in range(100):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield port
        finally:
            daemon.kill()
