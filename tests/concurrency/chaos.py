"""What may happen around a step in the simulation: another actor's turn, a pause, a crash or a lost reply."""

import random
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from packchain.chains.state.session import World
from packchain.errors import StoreUnavailable
from packchain.stores.interface import SwapConflict
from tests.concurrency.connection import Interference, Killed, Result, Step
from tests.concurrency.scheduler import Scheduler

HOUR = 3600
OUTAGE = "the simulated store did not answer"


class Weather(NamedTuple):
    """Each seed draws its own, as some races need calm and others a storm. The numbers are chances per step."""

    switch: float
    pause: float
    """Where a pause hurts most. Elsewhere it is a twentieth."""
    crash: float
    outage: float
    lost_reply: float
    skew_hours: float
    short_memory: bool
    """Whether the state lists so few swap ids that a paused client must look for its own in the log."""

    @classmethod
    def draw(cls, chance: random.Random) -> "Weather":
        return cls(
            switch=chance.choice([0.02, 0.2, 1]),
            pause=chance.choice([0.2, 0.5, 0.8]),
            crash=chance.choice([0, 0.003, 0.015]),
            outage=chance.choice([0, 0, 0.005]),
            lost_reply=chance.choice([0, 0.15, 0.4]),
            skew_hours=chance.choice([0, 1, 100]),
            short_memory=chance.random() < 0.5,
        )


class Stage:
    """What all actors of one run share."""

    def __init__(self, seed: int, start: float) -> None:
        self.chance = random.Random(seed)
        self.weather = Weather.draw(self.chance)
        self.scheduler = Scheduler(self.chance)
        self.time = start
        self.trace = [str(self.weather)]


class Chaos(Interference):
    """One actor's share of the weather, and its clock."""

    def __init__(self, stage: Stage, name: str) -> None:
        self._stage = stage
        self._name = name
        self._chance = stage.chance
        self._previous = ""
        skew = stage.chance.uniform(-1, 1) * stage.weather.skew_hours * HOUR
        self.world = World(lambda: stage.time + skew, self._sleep, stage.chance.randbytes)

    def note(self, event: str) -> None:
        self._stage.trace.append(f"{self._name}: {event}")

    def perform(self, step: Step, act: Callable[[], Result]) -> Result:
        self._wait_before(step)
        self._maybe_fail(step, "before")
        self.note(f"{step.operation} {step.kind} {step.id[:12]}")
        if step.operation == "swap" and self._happens(self._stage.weather.lost_reply):
            self._lose_reply(act)
        result = act()
        self._maybe_fail(step, "after")
        return result

    def _happens(self, chance: float) -> bool:
        return self._chance.random() < chance

    def _sleep(self, seconds: float) -> None:
        self._stage.time += seconds
        self._stage.scheduler.give_way()

    def _wait_before(self, step: Step) -> None:
        weather = self._stage.weather
        just_committed = self._previous == "swap"
        just_listed = self._previous == "state" and step.operation == "read"
        chance = weather.pause / (1 if just_committed else 2 if step.operation == "swap" else 4 if just_listed else 20)
        self._previous = step.operation
        if self._happens(chance):
            self.note("pauses")
            self._stage.scheduler.give_way(jobs=self._chance.randint(1, 8))
            self._stage.time += self._chance.choice([0, 0, 2 * HOUR])
        elif self._happens(weather.switch):
            self._stage.scheduler.give_way()

    def _maybe_fail(self, step: Step, when: str) -> None:
        weather = self._stage.weather
        if self._happens(weather.crash * (5 if step.operation == "swap" else 0.5)):
            self.note(f"is killed {when} a {step.operation}")
            raise Killed
        if self._happens(weather.outage):
            self.note(f"meets an outage {when} a {step.operation}")
            raise StoreUnavailable(OUTAGE)

    def _lose_reply(self, swap: Callable[[], object]) -> None:
        def land() -> None:
            with suppress(SwapConflict):
                swap()
                self.note("its unanswered swap lands")

        def land_late() -> None:
            self._stage.scheduler.give_way(jobs=self._chance.choice([0, 0, 1, 3]))
            land()

        # A swap that is sent twice looks like a conflict, which a client doubts only while the state or log tells.
        fate = self._chance.choice(["lost", "landed", "late", "late" if self._stage.weather.short_memory else "echoed"])
        self.note(f"the swap is {fate}")
        if fate == "late":
            self._stage.scheduler.add(land_late)
        elif fate != "lost":
            land()
        raise SwapConflict if fate == "echoed" else StoreUnavailable(OUTAGE)
