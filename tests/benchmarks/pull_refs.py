"""The everyday commands on a remote that has many refs under `refs/pull`, which no clone fetches."""

from tests.benchmarks import tables
from tests.benchmarks.measuring import median
from tests.support.git import Repo
from tests.support.history import generate_history

REFS = 20_000
ROUNDS = 9
OPERATIONS = ("fetch, nothing new", "one-commit push", "one-commit fetch")


def run(contenders, root):
    """Each ref has a commit of its own. The contenders take turns."""
    source = generate_history(root / "source", commits=50, files=30)
    base = source.id("main")
    commits = (
        f"commit refs/pull/{number}/head\ncommitter T <t@example.invalid> {number} +0000\ndata 0\nfrom {base}\n"
        for number in range(REFS)
    )
    source.git("fast-import", "--quiet", input="".join(commits))
    source.git("pack-refs", "--all")
    chosen = [contenders[tables.HTTPS], contenders[tables.S3]]
    clones = [_publish(contender, source, root / str(number)) for number, contender in enumerate(chosen)]

    costs = {operation: ([], []) for operation in OPERATIONS}
    for _ in range(ROUNDS):
        for side, (contender, (pusher, follower)) in enumerate(zip(chosen, clones, strict=True)):
            costs["fetch, nothing new"][side].append(contender.run(follower.path, "git", "fetch", "-q"))
            pusher.commit()
            costs["one-commit push"][side].append(contender.run(pusher.path, "git", "push", "-q", "origin", "main"))
            costs["one-commit fetch"][side].append(contender.run(follower.path, "git", "fetch", "-q"))
    rows = []
    for operation, sides in costs.items():
        theirs, ours = map(median, sides)
        rows.append([operation, tables.describe(theirs), tables.describe(ours), f"{ours.seconds / theirs.seconds:.2f}"])
    print(tables.table([f"With {REFS:,} refs", tables.HTTPS, tables.S3, "Ratio"], rows), flush=True)


def _publish(contender, source, folder):
    """Fill a new remote, and return two clones of it."""
    folder.mkdir()
    url = contender.fresh_url()
    if contender.is_gitwal:
        contender.run(source.path, "git", "push", "-q", url, "main")
        contender.run(source.path, "git", "push", "-q", url, "refs/pull/*:refs/pull/*")
    else:
        # Copied, with the refs packed as a server's own gc leaves them. A push would write a file for each.
        (served,) = folder.parents[1].glob(f"bare/{url.rpartition('/')[2]}")
        for name in ("packed-refs", "objects"):
            contender.run(folder, "cp", "-r", f"{source.git('rev-parse', '--absolute-git-dir')}/{name}", served)
    for name in ("pusher", "follower"):
        contender.clone(url, folder / name)
    return Repo(folder / "pusher"), Repo(folder / "follower")
