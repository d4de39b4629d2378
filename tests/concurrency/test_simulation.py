"""For more seeds:  SIMULATION_SEEDS=10000 ops/test tests/concurrency/test_simulation.py"""

import os

import pytest

from packchain.chains.state.former_chains import still_stored
from packchain.errors import RefNotFound
from packchain.formats.frame import encode_frame
from packchain.operations.refs.bring_back import Brought
from tests.concurrency.simulation import Simulator
from tests.concurrency.wholeness import Loss, Violation

SEEDS = int(os.environ.get("SIMULATION_SEEDS", 200))
BATCH = 20


@pytest.fixture
def simulator(ledger):
    return Simulator(ledger.project)


def first_loss(simulator):
    for seed in range(200):
        try:
            simulator.run(seed)
        except Loss as loss:
            return str(loss)
    return None


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_no_acknowledged_push_is_lost(simulator, first):
    """The ledger raises at the first loss, and each run ends with the doctor."""
    events = "\n".join(event for seed in range(first, first + BATCH) for event in simulator.run(seed))
    for deed in (
        "=> pushed",
        "=> fetched",
        "swept",
        "pauses",
        "killed",
        "the swap is",
        "write lfs-file",
        "=> replicated",
    ):
        assert deed in events


def test_a_seed_replays_step_for_step(simulator):
    assert simulator.run(7) == simulator.run(7) != simulator.run(8)


def test_the_simulation_finds_the_loss_when_objects_carry_no_epoch(simulator, monkeypatch):
    monkeypatch.setattr(
        "packchain.chains.state.transaction.encode_frame", lambda frame: encode_frame(frame._replace(epoch=0))
    )
    assert "needs" in first_loss(simulator)


def test_the_simulation_finds_the_loss_when_writers_ignore_dead_lists(simulator, monkeypatch):
    monkeypatch.setattr("packchain.chains.state.transaction.Transaction._check_nothing_died", lambda *_: None)
    assert "needs" in first_loss(simulator)


def test_the_simulation_finds_a_push_that_brings_a_compacted_chain_back(simulator, monkeypatch):
    monkeypatch.setattr("packchain.operations.push.push.were_replaced", lambda *_: False)
    with pytest.raises(Violation, match="which a compaction had replaced"):
        for seed in range(200):
            simulator.run(seed)


def test_the_simulation_finds_the_loss_when_a_restore_builds_on_garbage(simulator, monkeypatch):
    def as_it_was(transaction, name, old):
        if not still_stored(transaction.session, [old.chain]):
            raise RefNotFound(name)
        return Brought(old, {})

    monkeypatch.setattr("packchain.operations.refs.restore.bring_back", as_it_was)
    assert first_loss(simulator)
