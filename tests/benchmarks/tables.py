"""The results as Markdown."""

S3, SSH, DIRECTORY, ENCRYPTED = (f"gitwal, {place}" for place in ("S3", "SSH", "directory", "encrypted"))
HTTPS, GIT_SSH, FILE = (f"git, {transport}" for transport in ("HTTPS", "SSH", "file://"))
ONE_FILE, ONE_FILE_AGAIN = "read one file", "read it again"
BLAME, LOG = "blame, blobless", "log -p -30, blobless"
# The operation, what is measured, who is compared with whom, and the highest ratio that meets the target.
TARGETS = (
    (ONE_FILE, "seconds", S3, HTTPS, 1.0),
    (BLAME, "seconds", S3, HTTPS, 0.3),
    (LOG, "seconds", S3, HTTPS, 0.7),
    ("first push", "seconds", S3, HTTPS, 0.5),
    ("one-commit push", "seconds", S3, HTTPS, 1.3),
    ("one-commit fetch", "seconds", S3, HTTPS, 1.1),
    ("fetch, nothing new", "seconds", S3, HTTPS, 1.0),
    ("clone", "seconds", S3, HTTPS, 1.05),
    ("clone --filter=blob:none", "seconds", S3, HTTPS, 1.3),
    ("clone --filter=blob:none", "bytes", S3, HTTPS, 1.2),
    ("clone --depth 1", "seconds", S3, HTTPS, 1.3),
    ("clone --depth 1", "bytes", S3, HTTPS, 1.2),
    ("one-commit push", "seconds", SSH, GIT_SSH, 2),
    ("one-commit fetch", "seconds", SSH, GIT_SSH, 2),
    ("clone", "seconds", SSH, GIT_SSH, 1.3),
    ("one-commit push", "seconds", DIRECTORY, FILE, 5),
    ("clone", "seconds", ENCRYPTED, DIRECTORY, 1.1),
)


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
    operations = list(dict.fromkeys(name for costs in results.values() for name in costs))
    for cell, title in ((describe, "Operation"), (lambda cost: memory(cost.peak), "Largest process")):
        rows = [
            [name, *(cell(costs[name]) if name in costs else "-" for costs in results.values())] for name in operations
        ]
        yield table([title, *results], rows)
    yield table(["Target", "At most", "Measured", "Met"], _targets(results))


def _targets(results):
    for operation, field, ours, theirs, limit in TARGETS:
        if operation in results.get(ours, ()) and operation in results.get(theirs, ()):
            ratio = getattr(results[ours][operation], field) / getattr(results[theirs][operation], field)
            yield f"{operation}: {field}, {ours} / {theirs}", limit, f"{ratio:.2f}", "yes" if ratio <= limit else "NO"
