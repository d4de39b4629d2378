"""Many clients that push at once, each to its own branch: to git's server, through the gateway, and by helper."""

import os
import shutil
import time
from pathlib import Path
from unittest import mock

from packchain.tasks import Task
from tests.benchmarks import tables
from tests.benchmarks.contenders import ROUND_TRIP, own_cache
from tests.support.certificates import self_signed
from tests.support.gateway import Gateway
from tests.support.git import Repo
from tests.support.history import generate_history
from tests.support.meter import TlsMeter

CLIENTS = 24
PUSHES = 5
FAR_ROUND_TRIP = 0.1
HEADER = [
    "Pushed to",
    "Pushes a second",
    "Times git's time",
    "Slowest push",
    "Requests to the store, each",
    "Busy CPU, each",
    "Of that, the clients",
    "The gateway",
]


def side_by_side(git, s3, root):
    """The rows of a table. Every client is `ROUND_TRIP` away from what it talks to, behind TLS."""
    source = generate_history(root / "source", commits=50, files=30)
    race = _Race(source, root)
    url = git.fresh_url()
    source.git("push", "-q", url, "main", env=git.variables)
    theirs = race.run(url, git.variables)
    yield theirs.row("git http-backend", theirs)

    tls = self_signed(root)
    (root / "all.pem").write_text(Path(git.variables["GIT_SSL_CAINFO"]).read_text() + (root / "cert.pem").read_text())
    for round_trip in (ROUND_TRIP, FAR_ROUND_TRIP):
        distance = f"the store {1000 * round_trip:.0f} ms away"
        with mock.patch.object(s3.meter.outer, "rtt", round_trip):
            place = s3.fresh_url()
            for name in ("gateway", "helper"):
                source.git("push", "-q", f"{place}/{name}", "main", env=s3.variables)
            users = root / f"users-{round_trip}"
            with (
                Gateway(place, root, users=users, env=s3.variables) as gateway,
                TlsMeter(gateway.port, ROUND_TRIP, tls) as relay,
            ):
                # The token goes with the first request, since git's server here asks for none.
                login = f"'http.extraHeader=Authorization: Bearer {gateway.token}'"
                variables = {"GIT_SSL_CAINFO": str(root / "all.pem"), "GIT_CONFIG_PARAMETERS": login}
                ours = race.run(f"https://127.0.0.1:{relay.port}/gateway", variables, s3.meter, gateway.process.pid)
            yield ours.row(f"the gateway, {distance}", theirs)
            yield race.run(f"{place}/helper", s3.variables, s3.meter).row(f"S3 by helper, {distance}", theirs)


class _Outcome:
    def __init__(self, seconds, durations, requests, cpu_seconds):
        """`cpu_seconds` are those of the machine, of the clients, and of the gateway."""
        self.seconds = seconds
        self._durations = durations
        self._requests = requests
        self._cpu_seconds = cpu_seconds

    def row(self, name, git):
        pushes = len(self._durations)
        return [
            name,
            f"{pushes / self.seconds:.1f}",
            f"{self.seconds / git.seconds:.2f}",
            f"{max(self._durations):.1f} s",
            f"{self._requests / pushes:.1f}" if self._requests else "-",
            *(f"{1000 * seconds / pushes:.0f} ms" if seconds else "-" for seconds in self._cpu_seconds),
        ]


class _Race:
    """The clients' commits are made beforehand, so that only the pushes are timed."""

    def __init__(self, source, root):
        self._root = root
        self._clients = {}
        for number in range(CLIENTS):
            repo = Repo.clone(source.path, root / f"client{number}")
            repo.git("remote", "remove", "origin")
            self._clients[repo] = [repo.commit() for _ in range(PUSHES)]

    def run(self, url, variables, meter=None, gateway_pid=None):
        shutil.rmtree(self._root / "first", ignore_errors=True)
        Repo.clone(url, self._root / "first", env=variables)  # This fills the gateway's mirror.
        # A repository's first push also probes the store, so each makes one before the race.
        for task in [Task(self._push, repo, url, variables, [f"{ids[0]}~"]) for repo, ids in self._clients.items()]:
            task.result()
        if meter:
            meter.take()
        cpu_before = _cpu_seconds(gateway_pid)
        started = time.perf_counter()
        tasks = [Task(self._push, repo, url, variables, ids) for repo, ids in self._clients.items()]
        durations = [seconds for task in tasks for seconds in task.result()]
        seconds = time.perf_counter() - started
        cpu = [after - before for before, after in zip(cpu_before, _cpu_seconds(gateway_pid), strict=True)]
        outcome = _Outcome(seconds, durations, meter.take().requests if meter else 0, cpu)
        listed = Repo(self._root / "first").git("ls-remote", url, env=variables)
        assert all(f"{ids[-1]}\trefs/heads/{repo.path.name}" in listed for repo, ids in self._clients.items())
        return outcome

    @staticmethod
    def _push(repo, url, variables, commits):
        durations = []
        for commit in commits:
            started = time.perf_counter()
            repo.git("push", "-q", url, f"{commit}:refs/heads/{repo.path.name}", env=variables | own_cache(repo.path))
            durations.append(time.perf_counter() - started)
        return durations


def _cpu_seconds(gateway_pid):
    """How long the cores have worked: in all, for the clients, and for the gateway with its git processes."""
    user, nice, system, _idle, _waiting, irq, soft_irq = map(int, Path("/proc/stat").read_text().split()[1:8])
    gateway = sum(map(int, Path(f"/proc/{gateway_pid}/stat").read_text().split()[13:17])) if gateway_pid else 0
    ticks_a_second = os.sysconf("SC_CLK_TCK")
    clients = os.times().children_user + os.times().children_system
    return (user + nice + system + irq + soft_irq) / ticks_a_second, clients, gateway / ticks_a_second


def run(contenders, root):
    print(tables.table(HEADER, []), end="", flush=True)
    for row in side_by_side(contenders[tables.HTTPS], contenders[tables.S3], root):
        print(tables.row(row), flush=True)
    print()
