"""Reading without a full clone: one file, and the lazy fetches of a blobless clone."""

import shutil
from collections import Counter

from tests.benchmarks.contenders import own_cache
from tests.benchmarks.measuring import Cost
from tests.benchmarks.tables import BLAME, LOG, ONE_FILE, ONE_FILE_AGAIN

BLAMED_VERSIONS = 60


def one_file(contender, url, source, root, repeats):
    """Yields the cost of reading files from all over the tree, each with an empty cache."""
    listing = source.git("ls-tree", "-r", "-z", "main").strip("\0").split("\0")
    paths = [line.partition("\t")[2] for line in listing if line.startswith("100")]
    for path in paths[len(paths) // (2 * repeats) :: max(len(paths) // repeats, 1)]:
        if contender.is_gitwal:
            yield ONE_FILE, contender.run(root, "gitwal", "cat", url, f"main:{path}")
            cache = own_cache(root)["XDG_CACHE_HOME"]
            again = ("env", f"XDG_CACHE_HOME={cache}", "gitwal", "cat", url, f"main:{path}")
            yield ONE_FILE_AGAIN, contender.run(source.path, *again)
        else:
            clone = contender.clone(url, root / "reader", "--depth=1", "--filter=blob:none", "--no-checkout")
            read = contender.run(root / "reader", "git", "cat-file", "blob", f"HEAD:{path}")
            yield ONE_FILE, Cost(clone.seconds + read.seconds, clone.requests + read.requests, clone.bytes + read.bytes)


def lazy_fetches(contender, url, source, root):
    """Yields the cost of each command, in a new blobless clone. Each is dozens of fetches, so it runs once."""
    for operation, command in ((BLAME, ("blame", _blamed_file(source))), (LOG, ("log", "-p", "-30"))):
        contender.clone(url, root / "blobless", "--filter=blob:none")
        yield operation, contender.run(root / "blobless", "git", *command)
    shutil.rmtree(root / "blobless")


def after_pushes(contender, source, root, commits, repeats):
    """Pushes each commit, and yields only the costs of reading one file. This suits a very large history."""
    root.mkdir()
    url = contender.fresh_url()
    for commit in commits:
        source.git("update-ref", "refs/heads/main", commit)
        contender.run(source.path, "git", "push", "-q", url, "refs/heads/main")
    yield from one_file(contender, url, source, root, repeats)


def _blamed_file(source):
    """The file whose number of versions is nearest to `BLAMED_VERSIONS`."""
    versions = Counter(source.git("log", "--format=", "--name-only", "--no-renames", "main").splitlines())
    paths = source.git("ls-tree", "-r", "--name-only", "main").splitlines()
    return min(paths, key=lambda path: abs(versions[path] - BLAMED_VERSIONS))
