"""How costs grow with pushes, refs, bytes and writers. Each function yields (what, cost) pairs."""

import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from tests.benchmarks.measuring import Cost, median
from tests.support.branches import add_branches, remote_of_branches
from tests.support.git import Repo, noise
from tests.support.team import Team
from tests.support.users import push_in_process

# A manifest page fills and turns every 24 pushes, so each sample covers one whole turn.
SAMPLE = 24
MB, GB = 10**6, 10**9
# The old and the new segments, and twice that size in scratch repositories.
COPIES_WHILE_COMPACTING = 4


def long_chain(contender, root, scale):
    """A remote for each length. They take turns, so that a drift in the machine's speed touches all alike."""
    numbers = sorted({10, 1000, round(1000 * scale)})
    repos = {number: _pushed_often(contender, root / str(number), number - 1) for number in numbers}
    costs = {number: [] for number in numbers}
    for sample in range(SAMPLE):
        for number, repo in repos.items():
            repo.commit({"file": f"sample {sample}"})
            costs[number].append(contender.run(repo.path, "git", "push", "-q", "origin", "main"))
    for number in numbers:
        yield f"push {number:,}", median(costs[number])


def _pushed_often(contender, root, pushes):
    """These pushes skip the helper's start-up and the relay's delay, but are otherwise like any."""
    team = Team(root, contender.fresh_url().removeprefix("gitwal::"))
    repo = team.repo()
    with mock.patch.dict(os.environ, contender.variables), mock.patch.object(contender.meter.outer, "rtt", 0):
        for number in range(pushes):
            repo.commit({"file": str(number)})
            push_in_process(team, repo, "main")
    return repo


def many_refs(contender, root, scale):
    """Each ref is a branch with a commit of its own, and all come in one push."""
    for count in _ref_counts(scale):
        url = contender.fresh_url()
        repo = Repo.init(root / f"refs{count}", origin=url)
        repo.commit()
        add_branches(repo, count)
        name = f"{count:,} refs, {contender.name}"
        contender.run(repo.path, "git", "push", "-q", url, "main")
        yield f"{name}: push of all", contender.run(repo.path, "git", "push", "-q", url, "refs/heads/*:refs/heads/*")
        if not contender.is_gitwal:
            Repo(url.removeprefix("file://")).git("pack-refs", "--all")  # As a server's own gc does.
        yield from _use_refs(contender, root / f"clone{count}", url, name)


def many_chains(contender, root, scale):
    """The same branches, each with a chain of its own."""
    for count in _ref_counts(scale):
        url = remote_of_branches(root / f"chains{count}", count)
        yield from _use_refs(contender, root / f"clone{count}", url, f"{count:,} chains")


def _ref_counts(scale):
    return sorted({1000, 10_000, round(10_000 * scale)})


def _use_refs(contender, clone, url, name):
    yield f"{name}: clone", contender.run(clone.parent, "git", "clone", "-q", url, clone)
    yield f"{name}: fetch, nothing new", median([contender.run(clone, "git", "fetch", "-q") for _ in range(5)])
    repo, pushes = Repo(clone), []
    for _ in range(5):
        repo.commit()
        pushes.append(contender.run(clone, "git", "push", "-q", "origin", "main"))
    yield f"{name}: one-commit push", median(pushes)
    if contender.is_gitwal:
        yield f"{name}: compact --force", contender.run(clone, "gitwal", "compact", "--force", url)
        yield f"{name}: gc", contender.run(clone, "gitwal", "gc", "--grace-hours=0", url)


def heavy(contender, root, scale):
    root.mkdir()
    if shutil.disk_usage(root).free < (needed := COPIES_WHILE_COMPACTING * 2 * max(scale, 1) * GB):
        raise SystemExit(f"this part needs {needed / GB:.0f} GB free in TMPDIR")
    for times in sorted({1, scale}):
        yield from _move_noise(contender, root, f"{2 * times:g} GB repository", files=round(2000 * times), megabytes=1)
        yield from _move_noise(contender, root, f"{times:g} GB file", files=1, megabytes=round(1000 * times))


def _move_noise(contender, root, name, files, megabytes):
    """The clone comes last, so that it shows the push and the compaction to have lost nothing."""
    url = contender.fresh_url()
    repo = Repo.init(root / "heavy", "--bare")
    _import_noise(repo, files, megabytes)
    tip = repo.git("rev-parse", "main")
    yield f"{name}: push", contender.run(repo.path, "git", "push", "-q", url, "main")
    shutil.rmtree(repo.path)
    yield f"{name}: compact --force", contender.run(root, "gitwal", "compact", "--force", url)
    yield f"{name}: clone", contender.run(root, "git", "clone", "-q", "--bare", url, "heavy")
    assert repo.git("rev-parse", "main") == tip
    repo.git("fsck", "--connectivity-only")
    shutil.rmtree(repo.path)
    shutil.rmtree(url.removeprefix("gitwal::"))


def many_writers(contender, root, scale):
    """The seconds are those of the whole race, divided by its pushes."""
    for writers in sorted({16, max(round(16 * scale), 1)}):
        url = contender.fresh_url()
        repo = Repo.init(root / f"writers{writers}")
        base = repo.commit()
        contender.run(repo.path, "git", "push", "-q", url, "main")
        rounds = max(80 // writers, 1)

        def write(number, repo=repo, url=url, tip=base, rounds=rounds):
            for _ in range(rounds):
                tip = repo.git("commit-tree", "-p", tip, "-m", str(number), f"{tip}^{{tree}}")
                repo.git("push", "-q", url, f"{tip}:refs/heads/writer{number}", env=contender.variables)

        start = time.perf_counter()
        with ThreadPoolExecutor(writers) as pool:
            list(pool.map(write, range(writers)))
        seconds = (time.perf_counter() - start) / (writers * rounds)
        yield f"{writers} writers, {contender.name}: {1 / seconds:.1f} pushes a second", Cost(seconds)


def _import_noise(repo, files, megabytes):
    """Into a pack, where `git add` leaves a large file too."""
    settings = ["-c", "core.compression=0", "-c", "fastimport.unpackLimit=0"]
    command = ["git", *settings, "fast-import", "--quiet", "--depth=0"]
    with subprocess.Popen(command, cwd=repo.path, stdin=subprocess.PIPE) as importer:
        for number in range(files):
            if number % 16 == 0:
                importer.stdin.write(b"commit refs/heads/main\ncommitter T <t@example.invalid> 1 +0000\ndata 0\n")
            importer.stdin.write(b"M 100644 inline %d/%d\ndata %d\n" % (number // 128, number, megabytes * MB))
            importer.stdin.writelines(noise(MB, number + piece) for piece in range(megabytes))
    assert importer.returncode == 0
