"""Runs actors one at a time, in an order that a seed decides."""

import random
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

from tests.concurrency.connection import Killed


@dataclass(eq=False)
class _Actor:
    turn: threading.Semaphore = field(default_factory=partial(threading.Semaphore, 0))
    wakes_at: int = 0
    """The number of finished jobs that it waits for."""
    is_ready: Callable[[], bool] = lambda: True


class Scheduler:
    """Each actor is a thread, and only the one that holds the turn runs."""

    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        self._actors: list[_Actor] = []
        self._threads: list[threading.Thread] = []
        self._running = self._caller = _Actor()
        self._finished_jobs = 0
        self._failure: BaseException | None = None

    def add(self, life: Callable[[], None]) -> None:
        actor = _Actor()
        self._actors.append(actor)
        self._threads.append(threading.Thread(target=self._live, args=(actor, life), daemon=True))
        self._threads[-1].start()

    def run(self) -> None:
        """Until every actor has ended. Raises the first failure."""
        self._hand_over()
        self._caller.turn.acquire()
        for thread in self._threads:
            thread.join()
        if self._failure:
            raise self._failure

    def give_way(self, jobs: int = 0) -> None:
        """Let any actor go on, and stay out until the others have finished so many jobs, or can do no more."""
        actor = self._running
        actor.wakes_at = self._finished_jobs + jobs
        self._hand_over()
        actor.turn.acquire()
        if self._failure:
            raise Killed

    def wait_until(self, condition: Callable[[], bool]) -> None:
        """Stay out until another actor has made the condition true."""
        actor = self._running
        if not condition():
            actor.is_ready = condition
            self.give_way()
            actor.is_ready = lambda: True

    def finish_job(self) -> None:
        self._finished_jobs += 1
        self.give_way()

    def _live(self, actor: _Actor, life: Callable[[], None]) -> None:
        actor.turn.acquire()
        try:
            if not self._failure:
                life()
        except BaseException as error:
            self._failure = self._failure or error
        self._actors.remove(actor)
        self._hand_over()

    def _hand_over(self) -> None:
        if self._actors:
            ready = [actor for actor in self._actors if self._failure or actor.is_ready()]
            horizon = max(self._finished_jobs, min(actor.wakes_at for actor in ready))
            self._running = self._chance.choice([actor for actor in ready if actor.wakes_at <= horizon])
        else:
            self._running = self._caller
        self._running.turn.release()


class ScheduledCondition(nullcontext):
    """Stands in for a `threading.Condition`. It needs no lock, since only one actor runs at a time."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def wait_for(self, condition: Callable[[], bool]) -> None:
        self._scheduler.give_way(jobs=3)  # So that others come to wait too.
        self._scheduler.wait_until(condition)

    def notify_all(self) -> None:
        """The scheduler looks at every waiter's condition anyway."""
