"""OpenSSH's server on loopback, for the user who runs the tests."""

import getpass
import os
import shlex
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.support.servers import free_ports

SSHD = "/usr/sbin/sshd"
_SERVER = """\
ListenAddress 127.0.0.1:{port}
HostKey {folder}/host
AuthorizedKeysFile {folder}/user.pub
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
MaxStartups 200
AcceptEnv GIT_PROTOCOL
Subsystem sftp internal-sftp
{extra}
"""
# The default key exchange takes 0.1 s of a core, which hundreds of logins would feel.
_CLIENT = """\
Host *
HostName 127.0.0.1
User {user}
IdentityFile {folder}/user
IdentitiesOnly yes
IdentityAgent none
BatchMode yes
HostKeyAlias test
UserKnownHostsFile {folder}/known_hosts
KexAlgorithms curve25519-sha256
"""


class Sshd:
    """By default its account offers SFTP and nothing else. Every host name leads here, given `environment`."""

    def __init__(self, extra="ForceCommand internal-sftp"):
        self._extra = extra

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="gitwal-sshd-")
        self.folder = folder = Path(self._folder.name)
        (self.port,) = free_ports(1)
        for name in ("host", "user"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
        (folder / "known_hosts").write_text("test " + (folder / "host.pub").read_text())
        (folder / "sshd_config").write_text(_SERVER.format(port=self.port, folder=folder, extra=self._extra))
        (folder / "ssh_config").write_text(_CLIENT.format(user=getpass.getuser(), folder=folder))
        if os.getuid() == 0:
            os.makedirs("/run/sshd", exist_ok=True)
        self._process = subprocess.Popen([SSHD, "-D", "-f", folder / "sshd_config", "-E", folder / "log"])
        while self._process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return self
            time.sleep(0.02)
        raise RuntimeError(f"sshd did not start:\n{(folder / 'log').read_text()}")

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._folder.cleanup()

    def environment(self, port=None):
        command = ["ssh", "-F", str(self.folder / "ssh_config"), "-o", f"Port={port or self.port}"]
        return {"GIT_SSH_COMMAND": shlex.join(command)}

    def logins(self):
        return (self.folder / "log").read_text().count("Accepted publickey")
