"""The remotes that are compared."""

import hashlib
import os
import shutil
import socket
import ssl
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from tests.benchmarks import tables
from tests.benchmarks.measuring import measure
from tests.support.certificates import self_signed
from tests.support.git import Repo
from tests.support.meter import Meter, TlsMeter
from tests.support.servers import TOOLS, SeaweedFS, free_ports
from tests.support.sshd import Sshd

ROUND_TRIP = 0.03
PEERS = ("git-remote-s3", "fduplex-git-remote-s3")


@dataclass
class Contender:
    name: str
    fresh_url: object
    """Gives the address of a new, empty remote."""
    variables: dict = field(default_factory=dict)
    meter: Meter | TlsMeter | None = None

    @property
    def is_gitwal(self):
        return self.name.startswith("gitwal")

    def run(self, cwd, *command):
        """Each repository stands for a machine with a cache of its own. Outside one, the cache starts empty."""
        cache = own_cache(cwd)
        if not any((Path(cwd) / name).exists() for name in (".git", "HEAD")):
            shutil.rmtree(cache["XDG_CACHE_HOME"], ignore_errors=True)
        return measure(command, cwd, {**os.environ, "GIT_SSH_COMMAND": "false", **cache, **self.variables}, self.meter)

    def clone(self, url, path, *options):
        """With an empty cache, which the clone then keeps."""
        shutil.rmtree(path, ignore_errors=True)
        cache = own_cache(path)["XDG_CACHE_HOME"]
        shutil.rmtree(cache, ignore_errors=True)
        return self.run(path.parent, "env", f"XDG_CACHE_HOME={cache}", "git", "clone", "-q", *options, url, path)


def own_cache(folder):
    return {"XDG_CACHE_HOME": f"{Path.home()}/caches/{hashlib.sha1(bytes(Path(folder))).hexdigest()}"}


def on_directory(root, name=tables.DIRECTORY, **variables):
    return Contender(name, lambda: f"gitwal::{root}/{uuid.uuid4().hex}", variables)


@contextmanager
def all_contenders(root, peers):
    def bare():
        repo = Repo.init(root / "bare" / uuid.uuid4().hex, "--bare")
        for key in ("allowFilter", "allowAnySHA1InWant"):
            repo.git("config", f"uploadpack.{key}", "true")
        return repo.path

    (root / "bare").mkdir()
    subprocess.run(["gitwal", "keygen", root / "key"], check=True, stdout=subprocess.DEVNULL)
    tls = self_signed(root)
    # Both sides load the system's certificates too, as they would for a real server.
    (root / "all.pem").write_text(_system_certificates() + (root / "cert.pem").read_text())
    backend = [sys.executable, Path(__file__).with_name("http_backend.py"), root / "bare"]
    with ExitStack() as stack:
        s3, sshd = stack.enter_context(SeaweedFS()), stack.enter_context(Sshd(extra=""))
        to_s3 = stack.enter_context(TlsMeter(s3.port, ROUND_TRIP, tls))
        to_git = stack.enter_context(
            TlsMeter(stack.enter_context(listening(lambda port: [*backend, str(port)])), ROUND_TRIP, tls)
        )
        to_ssh = stack.enter_context(Meter(sshd.port, ROUND_TRIP))
        keys = s3.environment() | {"AWS_ENDPOINT_URL": f"https://127.0.0.1:{to_s3.port}"}
        keys["AWS_CA_BUNDLE"] = str(root / "cert.pem")
        trust, login = {"GIT_SSL_CAINFO": str(root / "all.pem")}, sshd.environment(to_ssh.port)
        contenders = [
            Contender(tables.HTTPS, lambda: f"https://127.0.0.1:{to_git.port}/{bare().name}", trust, to_git),
            Contender(tables.S3, lambda: f"gitwal::{s3.fresh_url()}", keys, to_s3),
            Contender(tables.GIT_SSH, lambda: f"ssh://host{bare()}", login, to_ssh),
            Contender(tables.SSH, lambda: f"gitwal::ssh://host{root}/{uuid.uuid4().hex}", login, to_ssh),
            Contender(tables.FILE, lambda: f"file://{bare()}"),
            on_directory(root),
            on_directory(root, tables.ENCRYPTED, GITWAL_KEY_FILE=str(root / "key")),
        ]
        for peer in PEERS if peers else ():
            if (programs := TOOLS / "peers" / peer / "bin").exists():
                path = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
                contenders.append(Contender(peer, s3.fresh_url, keys | path, to_s3))
        yield {contender.name: contender for contender in contenders}


@contextmanager
def listening(command):
    """The port of a server that `command(port)` starts."""
    (port,) = free_ports(1)
    with subprocess.Popen(command(port), stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield port
        finally:
            server.terminate()


def _system_certificates():
    return "".join(map(ssl.DER_cert_to_PEM_cert, ssl.create_default_context().get_ca_certs(binary_form=True)))
