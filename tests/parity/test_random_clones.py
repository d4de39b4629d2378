"""Random histories, cloned and fetched in every manner from a bare repository and from gitwal.

These are a few seeds. `python -m tests.parity.random_clones FIRST_SEED COUNT` plays any others.
"""

from collections import Counter

import pytest

from packchain.operations.fetch.ways import Way
from tests.parity.random_clones.world import Programs, World, has_real_thresholds
from tests.support.forked_programs import forked_programs

EVERY_WAY = {way.value for way in Way}
WITH_SURPLUS = {f"{way.value}, with surplus" for way in (Way.WHOLE_SEGMENTS, Way.TRUSTED_INDEX, Way.SECTIONS)}


@pytest.fixture
def play(tmp_path, release_programs, release_1_1_programs):
    """Plays seeds, and returns the ways that they took."""
    programs = Programs(forked_programs(), [release_programs, release_1_1_programs])

    def play_seeds(seeds):
        ways = Counter()
        for seed in seeds:
            print(f"seed {seed}")
            (tmp_path / str(seed)).mkdir()
            world = World(seed, tmp_path / str(seed), programs)
            world.play()
            ways += world.ways_taken()
        return set(ways)

    return play_seeds


def test_random_clones_agree_with_git_in_every_way_to_fetch(play):
    seeds = [seed for seed in range(10) if not has_real_thresholds(seed)]

    assert play(seeds) >= EVERY_WAY | WITH_SURPLUS


def test_random_clones_agree_with_git_under_the_real_thresholds(play):
    seeds = [seed for seed in range(20) if has_real_thresholds(seed)]

    assert play(seeds) >= EVERY_WAY - {Way.TRUSTED_INDEX.value}  # That one depends on a setting, not on a size.
