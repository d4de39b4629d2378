"""A history replayed: one large push, then a push for each commit, with a follower fetching."""

import shutil
from collections import defaultdict
from itertools import zip_longest

from tests.benchmarks import reads
from tests.benchmarks.measuring import median
from tests.support.git import Repo

BEHIND = 3


def replay_side_by_side(contenders, source, root, pushes, repeats, play=None):
    """The median cost of each contender's operations. They take turns, so that all meet the same machine.

    `play` yields one contender's operations, and by default those of the whole replay.
    """
    play = play or _replay
    commits = source.git("rev-list", "--first-parent", f"--max-count={pushes + 1}", "HEAD").split()[::-1]
    costs = {name: defaultdict(list) for name in contenders}
    replays = [
        play(each, source, root / str(number), commits, repeats) for number, each in enumerate(contenders.values())
    ]
    for turn in zip_longest(*replays):
        for name, step in zip(contenders, turn, strict=True):
            if step:
                costs[name][step[0]].append(step[1])
    return {name: {operation: median(seen) for operation, seen in costs[name].items()} for name in costs}


def _replay(contender, source, root, commits, repeats):
    """Yields each operation's name and cost."""

    def push(commit):
        source.git("update-ref", "refs/heads/main", commit)
        return contender.run(source.path, "git", "push", "-q", url, "refs/heads/main")

    def clones(operation, *options):
        for _ in range(repeats):
            yield operation, contender.clone(url, root / "clone", *options)
        assert Repo(root / "clone").id() == commits[-1]

    def fetch(clone):
        return contender.run(root / clone, "git", "fetch", "-q")

    root.mkdir()
    for _ in range(repeats):
        url = contender.fresh_url()
        yield "first push", push(commits[0])
    contender.clone(url, root / "follower")
    for commit in commits[1:]:
        yield "one-commit push", push(commit)
        yield "one-commit fetch", fetch("follower")
        yield "fetch, nothing new", fetch("follower")
        if commit == commits[-1 - BEHIND]:
            shutil.copytree(root / "follower", root / "laggard", symlinks=True)
    assert Repo(root / "follower").id("origin/main") == commits[-1]
    yield from clones("clone")
    if contender.is_gitwal or "s3://" not in url:
        yield from clones("clone --filter=blob:none", "--filter=blob:none")
        yield from clones("clone --depth 1", "--depth=1")
        yield from reads.lazy_fetches(contender, url, source, root)
        yield from reads.one_file(contender, url, source, root, 2 * repeats + 1)
    if contender.is_gitwal:
        yield from clones("clone, trusting the index", "-c", "gitwal.trustIndex=true")
        yield "compact", contender.run(root, "gitwal", "compact", url)
        yield "fetch 3 pushes behind, after compaction", fetch("laggard")
