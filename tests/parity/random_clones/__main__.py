"""The long run: `python -m tests.parity.random_clones FIRST_SEED COUNT`.

The folder of a seed that fails is kept. Its file `journal` lists the commands, and `trace` the ways that were taken.
"""

import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.parity.random_clones.world import Programs, World
from tests.support.environment import sealed_environment
from tests.support.forked_programs import forked_programs
from tests.support.release import COMMITS, install_release


def play(seeds, programs):
    """Returns how many of the seeds failed."""
    ways = Counter()
    comparisons = failures = 0
    for seed in seeds:
        root = Path(tempfile.mkdtemp(prefix=f"random-clones-{seed}-"))
        world = World(seed, root, programs)
        try:
            world.play()
        except AssertionError as difference:
            failures += 1
            print(f"seed {seed} fails in {root}: {difference}", flush=True)
        else:
            ways += world.ways_taken()
            print(f"seed {seed}: {world.comparisons} comparisons", flush=True)
            shutil.rmtree(root)
        comparisons += world.comparisons
    for way, count in sorted(ways.items()):
        print(f"{count:6} fetches by {way}")
    print(f"{failures} of {len(seeds)} seeds failed, in {comparisons} comparisons")
    return failures


def main(first, count):
    with tempfile.TemporaryDirectory() as home:
        environment = sealed_environment(Path(home), scripts=Path(sys.executable).parent)
        os.environ.clear()
        os.environ.update(environment)
        releases = [install_release(Path(tempfile.mkdtemp(dir=home)), version) for version in COMMITS]
        return 1 if play(range(first, first + count), Programs(forked_programs(), releases)) else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
