"""`gitwal serve`, started as a user starts it."""

import json
import os
import subprocess
import uuid
from contextlib import suppress

import packchain
from tests.support.servers import free_ports, request
from tests.support.services import eventually

LFS_JSON = {"Content-Type": "application/vnd.git-lfs+json"}


def install_hook(folder, name, script):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


class Gateway:
    """With `users`, a file, it makes a token that writes, and `url` and `ask` carry it.

    `wrapper` is a command that starts it, and `env` has more variables for it.
    """

    def __init__(self, place, folder, *options, users=None, env=None, wrapper=()):
        self._environment = {name: str(value) for name, value in (env or {}).items()}
        self._log = folder / f"gateway-{uuid.uuid4().hex}.log"
        self._is_quiet = "--quiet" in options
        self.port = free_ports(1)[0] if self._is_quiet else 0
        self._command = [
            *wrapper,
            "env",
            "--default-signal=INT",  # A shell has its jobs in the background ignore it.
            "gitwal",
            "serve",
            place,
            f"--listen=127.0.0.1:{self.port}",
            *options,
            *(["--users", users] if users else []),
        ]
        self.token = packchain.token(users, "writer", write=True) if users else None

    def __enter__(self):
        with open(self._log, "w") as log:
            environment = os.environ | self._environment
            self.process = subprocess.Popen(self._command, stderr=log, process_group=0, env=environment)
        eventually(lambda: self._is_listening() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()
        assert "Traceback" not in self.log(), self.log()

    def log(self):
        return self._log.read_text()

    def url(self, name="remote", login=None):
        login = login or (self.token and f"writer:{self.token}")
        return f"http://{f'{login}@' if login else ''}127.0.0.1:{self.port}/{name}"

    def ask(self, method, path, headers=None, body=b""):
        return request(self.port, method, path, bearer(self.token) | (headers or {}), body)

    def batch(self, operation, objects, name="remote", headers=None):
        """What the LFS batch API says of each object."""
        body = json.dumps({"operation": operation, "objects": objects})
        reply = self.ask("POST", f"/{name}/info/lfs/objects/batch", LFS_JSON | (headers or {}), body)
        assert reply.status == 200, reply.data
        return json.loads(reply.data)["objects"]

    def _is_listening(self):
        if self._is_quiet:
            with suppress(OSError):
                return request(self.port, "GET", "/healthz").status == 200
            return False
        port, has_end, _ = self.log().partition("listening on http://127.0.0.1:")[2].partition("/")
        self.port = int(port) if has_end else 0
        return bool(has_end)
