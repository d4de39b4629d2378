"""Commits as pages show them. Old and hand-made commits may lack any field, so nothing here is strict."""

import re
from datetime import datetime
from typing import NamedTuple

from packchain.chains.read.object_reader import GitObject, ObjectReader
from packchain.formats import git_objects
from packchain.formats.limits import MAX_TIME
from packchain.git.repository import Repository
from packchain.reports import moment
from packchain.text import to_text

from . import limits
from .mirror_git import run_git

_MAX_HISTORY_BYTES = 4 << 20
_match_person = re.compile(r"([^<]*)(?:<([^>]*)>)? *([0-9]{1,12}\b)?").match


class Person(NamedTuple):
    """An author or a committer."""

    name: str
    email: str
    time: datetime | None


class Commit(NamedTuple):
    """A commit. In a list of history, it has no body."""

    id: str
    parents: list[str]
    author: Person
    committer: Person
    subject: str
    body: str = ""


def parse_commit(id: str, data: bytes) -> Commit:
    """Read a commit object, in the encoding that it names. A message beyond the limit is cut short."""
    parents = ObjectReader.parse(id, GitObject("commit", data), "commit", git_objects.parse_commit).parents
    head, _, message = data.partition(b"\n\n")
    encoding = to_text(_header(head, b"encoding")) or "utf-8"

    text = _decode(message[: limits.MAX_MESSAGE_BYTES], encoding).replace("\r\n", "\n").strip()
    if len(message) > limits.MAX_MESSAGE_BYTES:
        text += f"\n\n[The message is cut short at {limits.MAX_MESSAGE_BYTES >> 10} KiB.]"
    subject, _, body = text.partition("\n")
    if len(subject) > limits.MAX_SUBJECT_LENGTH:
        subject = f"{subject[: limits.MAX_SUBJECT_LENGTH]}…"
        body = text
    author = _parse_person(_decode(_header(head, b"author"), encoding))
    committer = _parse_person(_decode(_header(head, b"committer"), encoding))
    return Commit(id, parents, author, committer, subject, body.strip("\n"))


def read_history(mirror: Repository, start: str, path: str, *, skip: int, count: int) -> list[Commit]:
    """A part of `git log`, newest first. With a path, only the commits that changed it."""
    cut = f"%<({limits.MAX_SUBJECT_LENGTH},trunc)"
    fields = ("%H %P", f"{cut}%an <> %at", f"{cut}%cn <> %ct", f"{cut}%s")
    arguments = ["log", "-z", f"--format={'%n'.join(fields)}", f"--skip={skip}", f"--max-count={count}", start, "--"]
    if path:
        arguments.append(path)
    output = to_text(run_git(mirror, arguments, _MAX_HISTORY_BYTES).whole())

    history = []
    for record in output.split("\0")[:-1]:
        ids, author, committer, subject = record.split("\n", 3)
        id, *parents = ids.split()
        history.append(Commit(id, parents, _parse_person(author), _parse_person(committer), subject.strip()))
    return history


def _header(head: bytes, name: bytes) -> bytes:
    match = re.search(b"^%s (.{0,1000})" % name, head, re.MULTILINE)
    return match[1] if match else b""


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, ValueError):
        return to_text(data)


def _parse_person(line: str) -> Person:
    match = _match_person(line)
    assert match  # Each of its parts is optional.
    name, email, seconds = match.groups(default="")
    is_dated = seconds != "" and int(seconds) <= MAX_TIME
    return Person(name.strip(), email, moment(int(seconds)) if is_dated else None)
