"""For more seeds:  SIMULATION_SEEDS=10000 ops/test tests/concurrency/test_simulation.py"""

import os
import re

import pytest

from packchain.chains.state.former_chains import still_stored
from packchain.errors import RefNotFound
from packchain.formats.frame import encode_frame
from packchain.formats.log import decode_entry
from packchain.operations.refs.revive import RevivedRef
from tests.concurrency.simulation import Simulator
from tests.concurrency.wholeness import Loss, Violation

SEEDS = int(os.environ.get("SIMULATION_SEEDS", 200))
BATCH = 20


@pytest.fixture
def simulator(ledger):
    return Simulator(ledger.project)


def run_seeds(simulator):
    for seed in range(200):
        simulator.run(seed)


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
        "=> listed the replica",
    ):
        assert deed in events


@pytest.mark.parametrize("first", range(0, SEEDS // 10, BATCH))
def test_pushes_that_share_swaps_lose_nothing(simulator, first):
    traces = [simulator.run(seed, gateway=True) for seed in range(first, first + BATCH)]
    assert sum("a swap was shared" in trace for trace in traces) > BATCH // 3


def test_the_simulation_finds_a_shared_swap_that_is_acknowledged_though_it_lost(simulator, monkeypatch):
    monkeypatch.setattr("packchain.chains.state.shared_swap._SharedTransaction._settle", lambda _, sent: sent[0])
    with pytest.raises(Loss, match="was told that"):
        for seed in range(200):
            simulator.run(seed, gateway=True)


def test_a_seed_replays_step_for_step(simulator):
    assert simulator.run(7) == simulator.run(7) != simulator.run(8)


def test_the_simulation_finds_the_loss_when_objects_carry_no_epoch(simulator, monkeypatch):
    monkeypatch.setattr(
        "packchain.chains.state.transaction.encode_frame", lambda frame: encode_frame(frame._replace(epoch=0))
    )
    assert "needs" in first_loss(simulator)


def test_the_simulation_finds_the_loss_when_writers_ignore_dead_lists(simulator, monkeypatch):
    monkeypatch.setattr("packchain.chains.state.transaction.Transaction._check_nothing_died", lambda *_: None)
    assert re.search("needs|is not in the store", first_loss(simulator))


def test_the_simulation_finds_a_push_that_brings_a_compacted_chain_back(simulator, monkeypatch):
    monkeypatch.setattr("packchain.operations.push.push.were_replaced", lambda *_: False)
    with pytest.raises(Violation, match="which a compaction had replaced"):
        run_seeds(simulator)


def test_the_simulation_finds_the_loss_when_a_restore_builds_on_garbage(simulator, monkeypatch):
    def as_it_was(transaction, name, old):
        if not still_stored(transaction.session, [old.chain]):
            raise RefNotFound(name)
        return RevivedRef(old, {})

    monkeypatch.setattr("packchain.operations.refs.restore.revive", as_it_was)
    assert first_loss(simulator)


def test_the_simulation_finds_a_reader_of_an_unfinished_replica(simulator, monkeypatch):
    monkeypatch.setattr("packchain.formats.state.State.check_readable", lambda *_: None)
    with pytest.raises(Violation, match="a replica that no run has finished"):
        run_seeds(simulator)


def test_the_simulation_finds_a_replica_that_keeps_purged_data_when_only_a_sweep_prompts_an_audit(
    simulator, monkeypatch
):
    def only_after_a_sweep(replicator, known, section, newest):
        return bool(section.condemned) or (known.revision > 0 and newest.epoch != known.epoch)

    monkeypatch.setattr("packchain.operations.replicas.replicate.Replicator._is_audit_due", only_after_a_sweep)
    with pytest.raises(Violation, match="which its source has deleted"):
        run_seeds(simulator)


def test_the_simulation_finds_a_repair_that_promotes_a_replica(simulator, monkeypatch):
    monkeypatch.setattr("packchain.operations.doctor.rebuild_state._refuse_replica", lambda *_: None)
    with pytest.raises(Violation, match="promoted the replica"):
        run_seeds(simulator)


def test_the_simulation_finds_a_verify_that_needs_the_log_entry_of_the_replica(simulator, monkeypatch):
    def from_the_entry(lineage, id):
        return lineage._replica.records.get(id, decode_entry).swap

    monkeypatch.setattr("packchain.operations.replicas.lineage.Lineage._swap_of_entry", from_the_entry)
    with pytest.raises(Violation, match="did not mend the replica"):
        run_seeds(simulator)
