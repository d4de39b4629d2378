"""Guessing which files a run of lazy fetches will ask for next.

`git blame` and `git log -p` start a fetch for each version that a partial clone lacks. Both walk back from HEAD, and
a blobless clone has the commits and trees that tell what they will meet. So from the third lazy fetch in quick
succession, the next versions are sent too. A wrong guess costs time and bytes, within the limits below.
"""

import json
from collections.abc import Generator
from contextlib import closing, suppress
from typing import NamedTuple

from packchain.errors import GitError
from packchain.git.clone_records import CloneRecords
from packchain.git.repository import Repository
from packchain.text import as_path, to_text

from .job import FetchJob

# A lazy fetch continues a run if it starts this soon after the one before.
RUN_SECONDS = 10
PLAIN_FETCHES = 2
# The first guess has so many files. Each later one has twice as many, up to the limit.
FIRST_GUESS = 32
LARGEST_GUESS = 256
# Versions of one file lie together in a pack, so more of them cost little more.
_FILE_GUESS_FACTOR = 2
# A fetch of more files than this is a checkout, and no step of a walk.
_MOST_WANTS = 64
# The search for the wanted files covers so many commits for each fetch of the run, so it costs about what they did.
_COMMITS_PER_FETCH = 3000
_MODES_WITHOUT_BLOB = ("000000", "160000")  # An absent file, and a submodule.
_RECORD = "lazy fetches"


class _Run(NamedTuple):
    """What a clone remembers of its latest lazy fetches."""

    time: int = 0
    fetches: int = 0
    guess_at: int = PLAIN_FETCHES + 1
    """The number of the next fetch that may guess. A guess that finds nothing doubles it."""
    guess_size: int = FIRST_GUESS
    last_blob: str = ""
    """What the last fetch wanted, if that was just one file."""
    path: str = ""
    """The file whose versions are being asked for, if they are all of one."""


class _Version(NamedTuple):
    """A file's content on one side of a commit's diff."""

    blob: str
    path: str


class _Stretch(NamedTuple):
    """Some history around a wanted blob."""

    path: str
    """Where that blob was found."""
    following: list[str]
    seen: set[str]
    """All its blobs, before and after."""


class _Guess(NamedTuple):
    blobs: list[str]
    path: str = ""
    """The file of which they are all versions, if they are."""


def guess_next_blobs(job: FetchJob, wanted: set[str]) -> list[str]:
    """Record a lazy fetch of these blobs, and return those that are likely to be next, the likeliest first."""
    if len(wanted) > _MOST_WANTS:
        return []
    repository = job.repository
    records = CloneRecords(repository.layout.folder, repository.share)
    now = int(job.session.world.now())
    run = _parse_run(records.read(_RECORD))
    if not 0 <= now - run.time <= RUN_SECONDS:
        run = _Run()
    run = run._replace(fetches=run.fetches + 1)

    guess = _Guess([])
    if run.fetches >= run.guess_at:
        with suppress(GitError):  # HEAD may be unborn, and a clone with `tree:0` lacks the trees.
            guess = _guess(repository, run, wanted)
        if guess.blobs:
            run = run._replace(path=guess.path, guess_size=min(2 * run.guess_size, LARGEST_GUESS))
        else:
            run = run._replace(path="", guess_at=2 * run.fetches)

    last_blob = min(wanted) if len(wanted) == 1 else ""
    records.write(_RECORD, json.dumps(run._replace(time=int(job.session.world.now()), last_blob=last_blob)))
    return guess.blobs


def _parse_run(line: str | None) -> _Run:
    """The run in a record, or a new one if the record is missing or garbled."""
    with suppress(ValueError, TypeError):
        run = _Run(*json.loads(line or ""))
        has_right_types = list(map(type, run)) == list(map(type, _Run()))
        if has_right_types and 0 < run.guess_size <= LARGEST_GUESS:
            return run
    return _Run()


def _guess(repository: Repository, run: _Run, wanted: set[str]) -> _Guess:
    """The blobs that follow the wanted ones: in one file's history if the run keeps to that, or else in HEAD's."""
    (head,) = repository.run("rev-parse", "--verify", "HEAD")
    may_be_one_file = len(wanted) == 1 and bool(run.last_blob)
    with repository.offline() as scratch:
        offline = scratch.with_environment(GIT_SHALLOW_FILE=repository.layout.shallow_file)

        def in_history_of(path: str) -> _Stretch | None:
            count = min(_FILE_GUESS_FACTOR * run.guess_size, LARGEST_GUESS)
            return _walk_past(_versions(offline, "-c", head, "--", path), wanted, count)

        if may_be_one_file and run.path:
            of_file = in_history_of(run.path)
            if of_file:
                return _Guess(of_file.following, run.path)

        limit = f"--max-count={_COMMITS_PER_FETCH * run.fetches}"
        of_all = _walk_past(_versions(offline, limit, head, "--"), wanted, run.guess_size)
        if of_all is None:
            return _Guess([])
        if may_be_one_file:
            of_file = in_history_of(of_all.path)
            if of_file and run.last_blob in of_file.seen:
                return _Guess(of_file.following, of_all.path)
        return _Guess(of_all.following)


def _walk_past(versions: Generator[_Version, None, None], wanted: set[str], count: int) -> _Stretch | None:
    """Read up to the first wanted blob, and on for `count` new ones. Returns None if no wanted blob comes."""
    seen: set[str] = set()
    following: list[str] = []
    path = None
    with closing(versions):
        for version in versions:
            if version.blob in wanted:
                path = path or version.path
            elif path and version.blob not in seen:
                following.append(version.blob)
            seen.add(version.blob)
            if len(following) == count:
                break
    return _Stretch(path, following, seen) if path else None


def _versions(offline: Repository, *arguments: str) -> Generator[_Version, None, None]:
    """The new and the old versions of each file that the commits of a `git log` change, newest first.

    It reads no blob, and none of the user's settings. Git quotes a path with a control character in it, which then
    matches no file and only spoils the guess.
    """
    log = ("--literal-pathspecs", "-c", "core.quotePath=false", "log")
    only_changes = ("--raw", "--no-abbrev", "--no-renames", "--format=")
    with closing(offline.stream(*log, *only_changes, *arguments)) as lines:
        for line in lines:
            if not line.startswith(b":"):
                continue
            # A line has a mode for each parent and for the commit, then as many ids, a status and the path.
            change, _, path = to_text(line).lstrip(":").removesuffix("\n").partition("\t")
            *fields, _ = change.split()
            sides = len(fields) // 2
            for side in reversed(range(sides)):
                if fields[side] not in _MODES_WITHOUT_BLOB:
                    yield _Version(fields[sides + side], as_path(path))
