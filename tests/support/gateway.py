"""`gitwal serve`, started as a user starts it."""

import os
import re
import subprocess
import uuid

import packchain
from tests.support.services import eventually


def install_hook(folder, name, script):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


class Gateway:
    """With `users`, a file, it makes a token that writes, and `url` carries it."""

    def __init__(self, place, folder, *options, users=None, env=None):
        self._environment = {name: str(value) for name, value in (env or {}).items()}
        self._log = folder / f"gateway-{uuid.uuid4().hex}.log"
        self._command = [
            "env",
            "--default-signal=INT",  # A shell has its jobs in the background ignore it.
            "gitwal",
            "serve",
            place,
            "--listen=127.0.0.1:0",
            *options,
            *(["--users", users] if users else []),
        ]
        self.token = packchain.token(users, "writer", write=True) if users else None

    def __enter__(self):
        with open(self._log, "w") as log:
            self.process = subprocess.Popen(
                self._command, stderr=log, process_group=0, env=os.environ | self._environment
            )
        eventually(lambda: "listening" in self.log() or self.process.poll() is not None)
        self.port = int(re.search(r"listening on http://127.0.0.1:(\d+)", self.log())[1])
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
