"""The gateway beside `git http-backend`, both warm, on loopback, with the remote in a folder."""

import re
import shutil
import sys
import time
from pathlib import Path

from packchain.tasks import Task
from tests.benchmarks import tables
from tests.benchmarks.contenders import Contender, listening
from tests.benchmarks.measuring import median
from tests.support.gateway import Gateway
from tests.support.git import Repo, run

CLIENTS = 50


def side_by_side(source, root, pushes, repeats):
    """The rows of a table."""
    commits = source.git("rev-list", "--first-parent", f"--max-count={pushes + 1}", "HEAD").split()[::-1]
    bare, client = Repo.init(root / "bare", "--bare"), Contender("git", None)
    backend = [sys.executable, Path(__file__).with_name("http_backend.py"), root]

    def push(commit):
        for url in (bare.path, f"gitwal::{root}/remote"):
            source.git("push", "-q", url, f"{commit}:refs/heads/main")

    def row(what, rounds):
        theirs, ours = (median(costs) for costs in zip(*rounds, strict=True))
        return what, tables.describe(theirs), tables.describe(ours), f"{ours.seconds / theirs.seconds:.2f}"

    def fetch_all():
        return [client.run(root / name, "git", "fetch", "-q") for name in urls]

    push(commits[0])
    with listening(lambda port: [*backend, str(port)]) as port, Gateway(root, root) as gateway:
        urls = {"theirs": f"http://127.0.0.1:{port}/bare", "ours": gateway.url()}
        rounds = [[client.clone(url, root / name) for name, url in urls.items()] for _ in range(repeats + 1)]
        yield row("clone", rounds[1:])
        first, warm, idle = [], [], []
        for name in urls:
            shutil.copytree(root / name, root / f"{name}-early", symlinks=True)
        for commit in commits[1:]:
            push(commit)
            first.append([client.run(root / f"{name}-early", "git", "fetch", "-q") for name in urls])
            warm.append(fetch_all())
            idle.append(fetch_all())
        yield row("one-commit fetch", warm)
        yield row("one-commit fetch, the first after a push", first)
        yield row("fetch, nothing new", idle)
        theirs, ours = (_crowd(url, root / f"crowd-{name}") for name, url in urls.items())
        peak = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{gateway.process.pid}/status").read_text())[1]) << 10
        yield (
            f"{CLIENTS} clones at once",
            f"{theirs:.1f} s",
            f"{ours:.1f} s, {tables.memory(peak)}",
            f"{ours / theirs:.2f}",
        )


def _crowd(url, folder):
    started = time.perf_counter()
    for task in [Task(run, "git", "clone", "-q", "--bare", url, folder / str(number)) for number in range(CLIENTS)]:
        task.result()
    return time.perf_counter() - started
