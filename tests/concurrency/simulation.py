"""Pushers, readers, collectors, a compactor and replicators on a remote and its replica, interleaved by a seed.

To replay a seed and see every step:  python -m tests.concurrency.simulation SEED [gateway]
"""

import random
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pytest

from packchain.chains.state.session import World
from packchain.chains.state.shared_swap import SwapQueue
from packchain.errors import (
    GitwalError,
    PathNotFound,
    RefNotFound,
    Refused,
    RemoteDamaged,
    RemoteNotFound,
    StoreUnavailable,
)
from tests.concurrency.chaos import HOUR, OUTAGE, Chaos, Stage
from tests.concurrency.client import IN_DOUBT, Client
from tests.concurrency.connection import Killed
from tests.concurrency.intents import BRANCHES, Intents
from tests.concurrency.ledger import Ledger, ReplicaLedger
from tests.concurrency.miniature import shrink_limits
from tests.concurrency.project import Project, init_bare
from tests.concurrency.scheduler import ScheduledCondition
from tests.concurrency.wholeness import Violation

START = 1_800_000_000
GRACE_HOURS = 1
GATEWAY_PUSHERS = 5


class Simulator:
    """Needs `shrink_limits`. Holds the remotes that runs start from, so that no seed pays for building them."""

    def __init__(self, project: Project) -> None:
        ledger = Ledger(project)
        self._openings = [ledger.fork()]
        founder = Client(ledger, World(lambda: START - 3 * HOUR, random_bytes=random.Random(0).randbytes))
        for tip in ("main0", "main1", "main2"):
            founder.push(main=tip)
        founder.push(side="left2")
        self._openings += [ledger.fork()] * 2
        founder.push(topic="lfs1")
        founder.push(topic="spur2", force=True)
        founder.push(side="right3", force=True)
        founder.push(topic=None)
        self._openings += [ledger.fork()] * 2
        # What the founder forced away and deleted is marked by now, and is ripe for the first collector.
        Client(ledger, World(lambda: START - HOUR, random_bytes=random.Random(1).randbytes)).gc(GRACE_HOURS, lfs=True)
        self._openings += [ledger.fork()] * 2

    def run(self, seed: int, trace: list[str] | None = None, *, gateway: bool = False) -> list[str]:
        """Returns all that happened, or raises. `trace` is filled in either case.

        With `gateway`, more pushers take part, who share their swaps.
        """
        stage = Stage(seed, START)
        ledger = stage.chance.choice(self._openings).fork()
        try:
            with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as monkeypatch:
                if stage.weather.short_memory:
                    monkeypatch.setattr("packchain.chains.state.transaction.RECENT_SWAPS", 1)
                run = _Run(stage, ledger, Path(folder))
                if gateway:
                    run.cast_gateway()
                run.play()
                if ledger.largest_swap > 1:
                    stage.trace.append("a swap was shared")
        except Exception as error:
            error.add_note(
                f"Replay it with: python -m tests.concurrency.simulation {seed}{' gateway' if gateway else ''}"
            )
            raise
        finally:
            if trace is not None:
                trace += stage.trace
        return stage.trace


class _Run:
    def __init__(self, stage: Stage, ledger: Ledger, folder: Path) -> None:
        self._stage = stage
        self._chance = stage.chance
        self._ledger = ledger
        self._replica = ReplicaLedger(ledger)
        self._folder = folder
        self._intents = Intents(ledger.project, stage.chance)

    def cast_gateway(self) -> None:
        queue = SwapQueue()
        queue._changed = ScheduledCondition(self._stage.scheduler)
        for number in range(GATEWAY_PUSHERS):
            self._cast(f"user{number}", self._push, jobs=2, gateway=queue)

    def play(self) -> None:
        for number in range(3):
            self._cast(f"pusher{number}", self._push, jobs=self._chance.randint(2, 3))
        for number in range(2):
            self._cast(f"reader{number}", partial(self._read, init_bare(self._folder / f"{number}")), jobs=number + 1)
        self._cast("uploader", self._upload, jobs=1)
        self._cast("sweeper", partial(self._collect, 0), jobs=3)
        self._cast("collector", partial(self._collect, GRACE_HOURS), jobs=3)
        self._cast("compactor", self._compact, jobs=self._chance.randint(1, 2))
        self._cast("restorer", self._restore, jobs=2)
        for number in range(2):
            self._cast(f"replicator{number}", self._replicate, jobs=2)
        self._cast("replica reader", self._list_replica, jobs=2)
        if self._chance.random() < 0.3:
            self._cast("garbler", self._garble_replica, jobs=1)
        self._stage.scheduler.run()
        if self._ledger.store.state:
            Client(self._ledger, World()).doctor()
            self._settle_replica()

    def _settle_replica(self) -> None:
        """One last run without grace must leave the replica level with its source, whatever it has lost."""
        replica = self._replica
        is_damaged = replica.was_garbled
        if replica.has_finished and self._chance.random() < 0.3:
            is_damaged = True
            for id in sorted(replica.store.objects):
                if self._chance.random() < 0.5:
                    del replica.store.objects[id]
        world = World(lambda: self._stage.time, lambda _: None, self._chance.randbytes)
        try:
            Client(self._ledger, world).replicate(replica, 0, verify=is_damaged)
        except GitwalError as error:
            raise Violation(f"the last run did not mend the replica: {error}") from error
        replica.check_caught_up()

    def _cast(self, name: str, job: Callable[[Client], str], jobs: int, gateway: SwapQueue | None = None) -> None:
        chaos = Chaos(self._stage, name)
        clone = self._ledger.project.lagging if name == "pusher2" else None
        late_writes = self._chance.random() < 0.5
        client = Client(
            self._ledger, chaos.world, chaos, name=name, clone=clone, late_writes=late_writes, gateway=gateway
        )

        def life() -> None:
            for _ in range(jobs):
                self._stage.scheduler.give_way(jobs=0 if gateway else self._chance.randint(0, 4))
                self._stage.time += self._chance.choice([0, 0, HOUR])
                chaos.note(f"=> {self._outcome(job, client)}")
                self._stage.scheduler.finish_job()

        self._stage.scheduler.add(life)

    def _outcome(self, job: Callable[[Client], str], client: Client) -> str:
        existed = self._ledger.store.state is not None
        try:
            return job(client)
        except Killed:
            return "killed"
        except GitwalError as error:
            injected = isinstance(error, StoreUnavailable) and (OUTAGE in str(error) or IN_DOUBT in str(error))
            too_early = isinstance(error, RemoteNotFound) and not existed
            if not (injected or too_early):
                raise Violation(f"an error that nothing excuses: {error}") from error
            return "in doubt" if IN_DOUBT in str(error) else type(error).__name__

    def _push(self, client: Client) -> str:
        refused = client.push_as_decided(partial(self._intents.decide, client.clone))
        return f"refused {refused}" if refused else f"pushed, and the refs are {self._ledger.tips()}"

    def _upload(self, client: Client) -> str:
        """As `git lfs push` does, with no push after it."""
        client.upload(*self._chance.sample(sorted(self._ledger.project.lfs_files), 3))
        return "uploaded"

    def _read(self, repository: Path, client: Client) -> str:
        branch = self._chance.choice(BRANCHES)
        way = self._chance.choice(["fetched", "fetched", "fetched shallow", "read"])
        try:
            if way == "read":
                return f"read {client.read(branch).name}"
            revision = client.fetch(branch, repository) if way == "fetched" else client.fetch(branch, depth=1)
        except (RefNotFound, PathNotFound):  # The client has checked that it was dropped.
            return "found it gone"
        return f"{way} {revision.name}"

    def _collect(self, grace_hours: float, client: Client) -> str:
        report = client.gc(grace_hours, lfs=self._chance.random() < 0.25)
        deeds = {"marked": report.marked, "swept": report.swept, "pruned": report.pruned_lfs}
        return ", ".join(f"{deed} {amount.objects}" for deed, amount in deeds.items() if amount.objects) or "idle"

    def _compact(self, client: Client) -> str:
        force = self._chance.random() < 0.5
        report = client.compact(force=force)
        return f"{'rewrote' if force else 'merged'} {report.replaced.objects}" if report.refs else "idle"

    def _replicate(self, client: Client) -> str:
        grace_hours = self._chance.choice([0, GRACE_HOURS])
        verify = self._chance.random() < 0.2
        try:
            report = client.replicate(self._replica, grace_hours, verify=verify)
        except RemoteDamaged as error:
            if verify or not self._replica.was_garbled or "--verify" not in str(error):
                raise
            return "found the replica garbled"
        return f"replicated {report.copied.objects}, dropped {report.dropped.objects}"

    def _list_replica(self, client: Client) -> str:
        had_finished = self._replica.has_finished
        try:
            client.list_replica(self._replica)
        except (RemoteNotFound, RemoteDamaged):
            if had_finished and not self._replica.was_garbled:
                raise
            return "found no replica to read"
        return "listed the replica"

    def _garble_replica(self, client: Client) -> str:
        """Spoil the replica's state, and do what the doctor advises for any other remote."""
        self._stage.scheduler.give_way(jobs=self._chance.randint(4, 20))
        if not self._replica.has_finished:
            return "too early"
        self._replica.garble_state(self._chance.randbytes(8))
        client.repair_replica(self._replica)
        return "garbled the replica"

    def _restore(self, client: Client) -> str:
        try:
            copied = client.restore(self._chance.choice(BRANCHES))
        except (RefNotFound, Refused):
            return "could not restore"
        return "restored from the garbage" if copied else "restored"


def _replay(seed: int, gateway: bool) -> None:
    trace: list[str] = []
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as monkeypatch:
        shrink_limits(monkeypatch)
        try:
            Simulator(Project(Path(folder))).run(seed, trace, gateway=gateway)
        finally:
            print(*trace, sep="\n")


if __name__ == "__main__":
    _replay(int(sys.argv[1]), "gateway" in sys.argv)
