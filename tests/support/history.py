"""A seeded history that behaves like a real one: many text files, small edits, merges and tags."""

import random
import subprocess
from functools import partial

from tests.support.git import Repo

_WORDS = [bytes(random.Random(number).choices(b"etaoinshrdlucmfw_", k=3 + number % 7)) for number in range(3000)]


def generate_history(path, commits, files=120, lines=150, seed=0):
    """A repository with `main` checked out, packed as a server's would be."""
    repo = Repo.init(path)
    with subprocess.Popen(["git", "fast-import", "--quiet"], cwd=path, stdin=subprocess.PIPE) as importer:
        importer.stdin.writelines(_stream(random.Random(seed), commits, files, lines))
    assert importer.returncode == 0
    repo.git("repack", "-adfq")
    repo.git("reset", "-q", "--hard", "main")
    return repo


def random_line(chance):
    return b" ".join(chance.choices(_WORDS, k=chance.randint(2, 9))) + b"\n"


def _stream(chance, commits, files, lines):
    line = partial(random_line, chance)
    names = [f"part{number % 7}/group{number % 3}/file{number}.txt" for number in range(files)]
    contents = {name: [line() for _ in range(chance.randint(lines // 5, 2 * lines))] for name in names}
    for number in range(1, commits + 1):
        who = b"Author <author@example.invalid> %d +0000" % (1_600_000_000 + number * 3600)
        yield b"commit refs/heads/main\nmark :%d\ncommitter %b\n%b" % (number, who, _data(line()))
        if number > 3 and number % 17 == 0:
            yield b"merge :%d\n" % (number - 3)
        for name in names if number == 1 else chance.sample(names, chance.randint(1, 3)):
            start = chance.randrange(len(contents[name]))
            contents[name][start : start + chance.randint(0, 6)] = [line() for _ in range(chance.randint(1, 8))]
            yield b"M 100644 inline %b\n%b" % (name.encode(), _data(b"".join(contents[name])))
        if number % 100 == 0:
            yield b"tag v%d\nfrom :%d\ntagger %b\n%b" % (number // 100, number, who, _data(b"release\n"))


def _data(content):
    return b"data %d\n%b\n" % (len(content), content)
