"""Shallow and partial clones of a large history, and what people do in them next."""

from tests.benchmarks.measuring import median

CUTS = ("--depth=1", "--depth=20", "--depth=50", "--filter=blob:none", "--filter=tree:0")
AHEAD = 10


def cut_clones(contenders, source, root, repeats):
    """Yields each operation, with its cost for each contender."""
    urls = {contender.name: contender.fresh_url() for contender in contenders}
    paths = {contender.name: root / f"clone{number}" for number, contender in enumerate(contenders)}

    def push(revision):
        for contender in contenders:
            contender.run(source.path, "git", "push", "-q", urls[contender.name], f"{revision}:refs/heads/main")

    def clone(cut, name):
        costs = [
            [each.clone(urls[each.name], paths[each.name].with_suffix(name), cut) for each in contenders]
            for _ in range(repeats)
        ]
        return [median(own) for own in zip(*costs, strict=True)]

    def inside(name, *command):
        return [each.run(paths[each.name].with_suffix(name), "git", *command) for each in contenders]

    push(f"main~{AHEAD}")
    for number, cut in enumerate(CUTS):
        yield f"clone {cut}", clone(cut, f".{number}")
    push("main")
    for number in (0, 3):
        yield f"{CUTS[number]}, then fetch {AHEAD} pushed commits", inside(f".{number}", "fetch", "-q")
    path = min(source.git("ls-tree", "--name-only", "main").splitlines(), key=lambda name: "README" not in name)
    for command in (("checkout", "-q", "origin/main"), ("log", "-p", "-20"), ("blame", path)):
        yield f"{CUTS[3]}, then {' '.join(command)}", inside(".3", *command)
