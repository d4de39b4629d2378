"""Small things the proxy's tests share."""

import random
import subprocess

PROXY = ["git-remote-proxy", "origin", "proxy://somewhere"]
HUNG = 60


def run(command, **options):
    return subprocess.run(command, capture_output=True, timeout=HUNG, **options)


def git(*arguments):
    result = run(["git", *map(str, arguments)])
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout.decode().strip()


def commit(repository, name, size=100):
    """Commit a file that does not compress, and return the commit's id."""
    (repository / name).write_bytes(random.Random(name).randbytes(size))
    git("-C", repository, "add", name)
    git("-C", repository, "commit", "-m", name)
    return tip(repository)


def tip(repository):
    return git("-C", repository, "rev-parse", "main")


def pkt(payload):
    return b"%04x%s" % (len(payload) + 4, payload)
