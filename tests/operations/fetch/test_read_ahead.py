"""A run of lazy fetches brings the next versions too, and git shows what it would without them."""

import re

import pytest

from packchain.operations.fetch.read_ahead import FIRST_GUESS, PLAIN_FETCHES
from tests.support.git import noise
from tests.support.history import generate_history

PATH = "part0/group0/file0.txt"


@pytest.fixture
def source(team):
    """Each of its 70 files has some 25 versions. That is too many files for a checkout to count towards a run."""
    repo = generate_history(team.root / "history", commits=900, files=70, lines=20)
    repo.git("push", "-q", team.url, "main")
    return repo


def traced(repo, *arguments):
    """A command's output, how many fetches it started, and how many files each of them read ahead."""
    result = repo.run(*arguments, env={"GITWAL_TRACE": "1"})
    ahead = [int(count) for count in re.findall(r"reading ahead: (\d+)", result.stderr)]
    return result.stdout, result.stderr.count("fetch by "), ahead


def blobs(repo):
    lines = repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objecttype) %(objectname)").splitlines()
    return {line.split()[1] for line in lines if line.startswith("blob")}


def versions(repo, path):
    """The ids of a file's versions, newest first."""
    changes = repo.git("log", "-m", "--raw", "--no-abbrev", "--format=", "--", path).splitlines()
    return list(dict.fromkeys(line.split()[3] for line in changes))


def test_blame_takes_a_few_fetches_and_brings_only_that_file(team, source):
    clone = team.clone("--filter=blob:none")
    before = blobs(clone)

    output, fetches, ahead = traced(clone, "blame", "-l", PATH)

    assert output == source.run("blame", "-l", PATH).stdout
    assert len(versions(source, PATH)) > 20
    assert fetches == PLAIN_FETCHES + 1 and len(ahead) == 1
    assert blobs(clone) - before <= set(versions(source, PATH))
    clone.fsck()


def test_a_log_with_patches_takes_a_few_fetches(team, source):
    clone = team.clone("--filter=blob:none")
    command = ("log", "-p", "--full-index", "-30")

    output, fetches, ahead = traced(clone, *command)

    assert output == source.run(*command).stdout
    assert fetches <= 5 and 0 < ahead[0] <= FIRST_GUESS


def test_fetches_outside_a_run_bring_only_what_was_asked_for(team, source):
    clone = team.clone("--filter=blob:none")
    before = blobs(clone)
    asked = versions(source, PATH)[1:5]

    for id in asked[:2]:
        clone.git("cat-file", "blob", id)
    (record,) = (path for path in (clone.path / ".git/gitwal").iterdir() if path.read_text().startswith("["))
    record.write_text(re.sub(r"\d+", "1", record.read_text(), count=1))  # The run was long ago.
    clone.git("cat-file", "blob", asked[2])
    record.write_text('[1, "garbled"')
    clone.git("cat-file", "blob", asked[3])

    assert blobs(clone) - before == set(asked)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_large_or_lost_version_is_not_read_ahead_and_fails_nothing(team, is_damaged):
    name = "-a [b].txt"
    repo = team.founder(files={name: noise(3 << 19)})
    large = repo.id(f"HEAD:{name}")
    chunks = team.of_kind("chunk")
    for number in range(6):
        repo.commit({name: f"version {number}"})
    repo.push()
    clone = team.clone("--filter=blob:none", "--no-checkout")
    if is_damaged:
        for chunk in chunks:
            chunk.unlink()

    for back in range(3):
        assert clone.git("cat-file", "blob", f"HEAD~{back}:{name}") == f"version {5 - back}"

    assert large not in blobs(clone)
    assert (repo.id(f"HEAD~5:{name}") in blobs(clone)) != is_damaged
