"""What bounds a small operation: imports, subprocesses and round trips in sequence."""

import re
import statistics

from tests.benchmarks.contenders import own_cache
from tests.support.git import Repo, run

SLOW_ROUND_TRIP = 0.3


def anatomy(contender, root):
    """For each operation: modules imported, their milliseconds, git subprocesses, and round trips."""
    url = contender.fresh_url()
    writer = Repo.init(root / "writer", origin=url)
    writer.commit()
    contender.run(writer.path, "git", "push", "-q", "origin", "main")
    contender.run(root, "git", "clone", "-q", url, "reader")
    operations = {
        "one-commit push": (writer.path, "git", "push", "-q", "origin", "main"),
        "one-commit fetch": (root / "reader", "git", "fetch", "-q"),
        "fetch, nothing new": (root / "reader", "git", "fetch", "-q"),
    }

    def each(observe):
        rounds = []
        for _ in range(3):
            writer.commit()
            rounds.append([observe(*operation) for operation in operations.values()])
        return [[*map(statistics.median, zip(*seen, strict=True))] for seen in zip(*rounds, strict=True)]

    def traced(cwd, *command):
        trace = root / "trace"
        variables = {"PYTHONPROFILEIMPORTTIME": "1", "GIT_TRACE2": str(trace)}
        errors = run(*command, cwd=cwd, env=contender.variables | own_cache(cwd) | variables).stderr
        imports = [int(microseconds) for microseconds in re.findall(r"import time: +(\d+) \|", errors)]
        processes = len(re.findall(r"cmd_name \S+ \(\S*_run_dashed_/", trace.read_text()))
        trace.unlink()
        return len(imports), sum(imports) / 1000, processes

    def timed(round_trip):
        usual, contender.meter.outer.rtt = contender.meter.outer.rtt, round_trip
        try:
            return [seconds for (seconds,) in each(lambda *operation: [contender.run(*operation).seconds])]
        finally:
            contender.meter.outer.rtt = usual

    trips = [
        round((slow - fast) / SLOW_ROUND_TRIP) for slow, fast in zip(timed(SLOW_ROUND_TRIP), timed(0), strict=True)
    ]
    return {name: (*counts, trip) for name, counts, trip in zip(operations, each(traced), trips, strict=True)}
