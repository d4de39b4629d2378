"""Many small LFS files, pushed and pulled with git-lfs's own defaults."""

import shutil

from tests.benchmarks.measuring import median
from tests.support.git import Repo, noise, run

FILE_BYTES = 20_000
REPEATS = 3


def many_files(contenders, root, count):
    """Yields (what, cost) pairs. The contenders take turns."""
    run("git", "lfs", "install", "--skip-repo")
    source = Repo.init(root / f"source{count}")
    source.commit({".gitattributes": "*.bin filter=lfs -text\n"})
    files = {f"{number % 10}/{number}.bin": noise(FILE_BYTES, number) for number in range(count)}
    source.commit(files)
    costs = {(contender.name, verb): [] for contender in contenders for verb in ("push", "pull")}
    for contender in contenders * (REPEATS if count < 1000 else 1):
        url, work, clone = contender.fresh_url(), Repo(root / "work"), Repo(root / "clone")
        shutil.copytree(source.path, work.path)
        work.git("remote", "add", "origin", url)
        _install_peer(contender, work)
        work.git("update-ref", "refs/heads/main", "main~1")
        contender.run(work.path, "git", "push", "-q", "origin", "main")
        work.git("update-ref", "refs/heads/main", source.id())
        costs[contender.name, "push"].append(contender.run(work.path, "git", "push", "-q", "origin", "main"))
        contender.run(root, "env", "GIT_LFS_SKIP_SMUDGE=1", "git", "clone", "-q", "-b", "main", url, clone.path)
        _install_peer(contender, clone)
        costs[contender.name, "pull"].append(contender.run(clone.path, "git", "lfs", "pull"))
        assert all((clone.path / name).read_bytes() == content for name, content in files.items())
        shutil.rmtree(work.path), shutil.rmtree(clone.path)
    for (name, verb), seen in costs.items():
        yield f"{count:,} LFS files, {name}: {verb}", median(seen)


def _install_peer(contender, repo):
    if not contender.is_gitwal:
        contender.run(repo.path, "git-lfs-s3", "install")
