"""The results as Markdown."""

from typing import NamedTuple

S3, DAEMON, DIRECTORY, FILE = "gitwal, S3", "git daemon", "gitwal, directory", "git, file://"
BEHIND = "fetch 3 pushes behind, after compaction"


class Target(NamedTuple):
    what: str
    limit: float
    measured: float


def row(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def table(header, rows):
    return "\n".join(map(row, (header, ["---"] * len(header), *rows))) + "\n"


def size(count):
    return f"{count / 1e6:.2f} MB" if count >= 1e5 else f"{count / 1e3:.1f} kB"


def describe(cost):
    parts = [f"{cost.seconds:.3f} s" if cost.seconds < 0.1 else f"{cost.seconds:.2f} s"]
    parts += [f"{cost.requests:g} req"] * bool(cost.requests) + [size(cost.bytes)] * bool(cost.bytes)
    return ", ".join(parts)


def memory(count):
    return f"{count / 1e6:.0f} MB" if count else "-"


def replay_tables(results):
    operations = list(results[S3])
    for cell, title in ((describe, "Operation"), (lambda cost: memory(cost.peak), "Largest process")):
        rows = [
            [name, *(cell(costs[name]) if name in costs else "-" for costs in results.values())] for name in operations
        ]
        yield table([title, *results], rows)
    rows = [
        (what, f"{limit:g}", f"{value:.2f}", "yes" if value <= limit else "NO")
        for what, limit, value in targets(results)
    ]
    yield table(["Target", "At most", "Measured", "Met"], rows)


def targets(results):
    def ratio(operation, field="seconds", ours=S3, theirs=DAEMON, against=None):
        return getattr(results[ours][operation], field) / getattr(results[theirs][against or operation], field)

    push, fetch, idle = "one-commit push", "one-commit fetch", "fetch, nothing new"
    on_s3 = results[S3]
    return [
        Target("first push: time / git's", 0.6, ratio("first push")),
        Target(f"{push}: time / git's", 2.5, ratio(push)),
        Target(f"{push}: requests", 6, on_s3[push].requests),
        Target(f"{push}: kB more than git", 16, (on_s3[push].bytes - results[DAEMON][push].bytes) / 1e3),
        Target(f"{fetch}: time / git's", 1.6, ratio(fetch)),
        Target(f"{fetch}: requests", 3, on_s3[fetch].requests),
        Target(f"{idle}: time / git's", 1.8, ratio(idle)),
        Target(f"{idle}: requests", 1, on_s3[idle].requests),
        Target("clone: time / git's", 1.15, ratio("clone")),
        Target("clone: bytes / git's", 1.25, ratio("clone", "bytes")),
        Target(f"{BEHIND}: bytes / a clone's", 0.1, ratio(BEHIND, "bytes", against="clone")),
        Target("clone --depth 1: bytes / git's", 1.5, ratio("clone --depth 1", "bytes")),
        Target("read one file: requests", 10, on_s3["read one file"].requests),
        Target("read one file: bytes / a clone's", 0.15, ratio("read one file", "bytes", against="clone")),
        Target(f"directory, {push}: time / git's", 5, ratio(push, ours=DIRECTORY, theirs=FILE)),
        Target(
            "directory, trusting clone: time / git's",
            0.4,
            ratio("clone, trusting the index", ours=DIRECTORY, theirs=FILE, against="clone"),
        ),
        Target(
            "encrypted clone: time / a plain one's", 1.1, ratio("clone", ours="gitwal, encrypted", theirs=DIRECTORY)
        ),
    ]
