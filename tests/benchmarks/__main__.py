"""Measures gitwal beside git's own servers. Run it with ops/bench; docs/reference/performance.md has the method."""

import argparse
import os
import re
import shutil
import tempfile
from pathlib import Path

from tests.benchmarks import anatomy, chart, crowd, cuts, growth, lfs, pull_refs, reads, replay, serve, tables
from tests.benchmarks.contenders import all_contenders
from tests.support.environment import sealed_environment
from tests.support.git import Repo
from tests.support.history import generate_history

PARTS = (
    "replay",
    "anatomy",
    "cat",
    "cuts",
    "serve",
    "pulls",
    "crowd",
    "chain",
    "refs",
    "branches",
    "heavy",
    "writers",
    "lfs",
)


def parse_arguments():
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default the first two")
    parser.add_argument("--repo", type=Path, help="replay this repository's HEAD, not a generated history")
    parser.add_argument("--commits", type=int, default=5000, help="the length of the generated history")
    parser.add_argument("--pushes", type=int, default=12, help="how many of the last commits get a push each")
    parser.add_argument("--repeats", type=int, default=5, help="of each first push and each clone")
    parser.add_argument("--only", help="replay with the contenders whose names match this regular expression")
    parser.add_argument(
        "--scale", type=float, default=1, help="also run the growth parts at so many times their size, like 10 or 0.1"
    )
    parser.add_argument("--no-peers", action="store_true", help="leave out the peers, even if they are installed")
    parser.add_argument("--chart", type=Path, help="write the replay's times to this SVG file")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(PARTS) or arguments.pushes <= replay.BEHIND:
        parser.error(f"the parts are {', '.join(PARTS)}, and --pushes is more than {replay.BEHIND}")
    return arguments


def source_repository(arguments, root):
    """A given repository is borrowed from, packed as it is."""
    if not arguments.repo:
        source = generate_history(root / "source", arguments.commits, files=400)
    else:
        source = Repo.init(root / "source", "--bare")
        original = Repo(arguments.repo)
        (source.path / "objects/info/alternates").write_text(
            original.git("rev-parse", "--absolute-git-dir") + "/objects"
        )
        source.git("update-ref", "refs/heads/main", original.id())
    source.git("update-ref", "--no-deref", "HEAD", "main")
    return source


def run_replay(arguments, contenders, root, play=None):
    source = source_repository(arguments, root)
    chosen = {name: each for name, each in contenders.items() if re.search(arguments.only or "", name)}
    results = replay.replay_side_by_side(chosen, source, root, arguments.pushes, arguments.repeats, play)
    print(*tables.replay_tables(results), sep="\n")
    if arguments.chart and not play:
        arguments.chart.write_text(chart.draw(results))


def run_cuts(arguments, contenders, root):
    chosen = [contenders[tables.FILE], contenders[tables.DIRECTORY]]
    print(tables.table(["Operation", tables.FILE, tables.DIRECTORY, "Ratio", "gitwal's own memory"], []), end="")
    for what, (theirs, ours) in cuts.cut_clones(chosen, source_repository(arguments, root), root, arguments.repeats):
        ratio, memory = f"{ours.seconds / theirs.seconds:.2f}", tables.memory(ours.own_peak)
        print(tables.row([what, tables.describe(theirs), tables.describe(ours), ratio, memory]), flush=True)


def run_anatomy(contender, root):
    counts = anatomy.anatomy(contender, root)
    rows = [[name, *(f"{count:.0f}" for count in counted)] for name, counted in counts.items()]
    print(tables.table(["On S3", "Modules", "Import ms", "Git subprocesses", "Round trips in sequence"], rows))


def run_growth(part, contenders, root, scale):
    s3, directory = contenders[tables.S3], contenders[tables.DIRECTORY]
    measure, chosen = {
        "chain": (growth.long_chain, [s3]),
        "refs": (growth.many_refs, [directory, contenders[tables.FILE]]),
        "branches": (growth.many_chains, [directory]),
        "heavy": (growth.heavy, [directory]),
        "writers": (growth.many_writers, [directory, s3]),
    }[part]
    print(tables.table(["Growth", "Cost", "gitwal's own memory"], []), end="", flush=True)
    for number, contender in enumerate(chosen):
        for what, cost in measure(contender, root / str(number), scale):
            print(tables.row([what, tables.describe(cost), tables.memory(cost.own_peak)]), flush=True)
    print()


def run_lfs(contenders, root, scale):
    chosen = [contenders[name] for name in (tables.S3, "git-remote-s3") if name in contenders]
    rows = (
        row
        for times in sorted({1, scale})
        for row in lfs.many_files(chosen[: 2 if times == 1 else 1], root, round(300 * times))
    )
    print(tables.table(["LFS", "Cost"], [(what, tables.describe(cost)) for what, cost in rows]))


def main():
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory(prefix="gitwal-bench-") as folder:
        root = Path(folder)
        environment = sealed_environment(root, scripts=Path(shutil.which("gitwal")).parent)
        for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):  # Most machines set neither.
            environment.pop(name, None)
        os.environ.clear()
        os.environ.update(environment)
        with all_contenders(root, peers=not arguments.no_peers) as contenders:
            for part in arguments.parts or PARTS[:2]:
                (root / part).mkdir()
                if part == "replay":
                    run_replay(arguments, contenders, root / part)
                elif part == "anatomy":
                    run_anatomy(contenders[tables.S3], root / part)
                elif part == "cat":
                    run_replay(arguments, contenders, root / part, reads.after_pushes)
                elif part == "cuts":
                    run_cuts(arguments, contenders, root / part)
                elif part == "serve":
                    source = source_repository(arguments, root / part)
                    rows = serve.side_by_side(source, root / part, arguments.pushes, arguments.repeats)
                    print(tables.table(["Operation", "git http-backend", "gitwal serve", "Ratio"], rows))
                elif part == "pulls":
                    pull_refs.run(contenders, root / part)
                elif part == "crowd":
                    crowd.run(contenders, root / part)
                elif part == "lfs":
                    run_lfs(contenders, root / part, arguments.scale)
                else:
                    run_growth(part, contenders, root / part, arguments.scale)


if __name__ == "__main__":
    main()
