"""A commit's changes against its first parent, from `git diff-tree`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from packchain.git.repository import Repository
from packchain.text import to_text

from . import limits
from .commits import Commit
from .mirror_git import run_git

_STATUSES = {"A": "added", "D": "deleted", "R": "renamed", "T": "type changed"}
_LINE_KINDS = {"+": "added", "-": "removed", " ": "context"}
_SUBMODULE_MODE = "160000"
# One record of `--raw -z`. The groups: both modes, the status, the old path of a renamed file, and the path.
_RAW_RECORD = re.compile(rb":([0-7]+) ([0-7]+) \w+ \w+ (?:R[0-9]*\0([^\0]*)|([A-QS-Z]))\0([^\0]*)\0")
_match_hunk_header = re.compile(r"@@ -([0-9]+)\S* \+([0-9]+)").match


class Line(NamedTuple):
    """One row of a diff, with its number in the old file and in the new."""

    kind: str
    """`added`, `removed`, `context`, `hunk` for the header of one, or `note`."""
    text: str
    old_number: int | None = None
    new_number: int | None = None


@dataclass
class FileDiff:
    """The change to one file."""

    path: str
    old_path: str | None
    """Set only if the file was renamed."""
    status: str
    old_mode: str
    new_mode: str
    lines: list[Line] = field(default_factory=list)
    added: int = 0
    removed: int = 0
    is_binary: bool = False
    """Git also says so of a file that is beyond the limit for text."""
    is_too_large: bool = False

    @property
    def is_submodule(self) -> bool:
        return (self.old_mode if self.status == "deleted" else self.new_mode) == _SUBMODULE_MODE


class Diff(NamedTuple):
    """The changes of one commit, as far as the limits allow."""

    files: list[FileDiff]
    has_more_files: bool
    is_counted: bool
    """Whether every changed line was counted, even if it is not shown."""


def read_diff(mirror: Repository, commit: Commit) -> Diff:
    listing = run_git(mirror, _diff_tree(commit, "--raw", "-z"), limits.MAX_DIFF_BYTES)
    files = [_parse_raw_record(record) for record in _RAW_RECORD.finditer(listing.data)]
    has_more_files = listing.is_cut or len(files) > limits.MAX_DIFF_FILES
    files = files[: limits.MAX_DIFF_FILES]

    output = run_git(mirror, _diff_tree(commit, "--patch"), limits.MAX_DIFF_BYTES)
    patches = re.split("(?m)^diff --git ", to_text(output.data))[1:]
    if output.is_cut:
        patches.pop()
    _fill_in(files, iter(patches))
    return Diff(files, has_more_files, is_counted=not has_more_files and not output.is_cut)


def read_raw_diff(mirror: Repository, commit: Commit) -> bytes:
    """The whole diff, in the form that `git apply` takes."""
    return run_git(mirror, _diff_tree(commit, "--patch", "--binary"), limits.MAX_RAW_DIFF_BYTES).whole()


def _diff_tree(commit: Commit, *options: str) -> list[str]:
    # Above this threshold git takes a file for binary, and does not load it to compare lines.
    threshold = limits.MAX_RAW_DIFF_BYTES if "--binary" in options else limits.MAX_TEXT_BYTES
    command = ["-c", f"core.bigFileThreshold={threshold}", "diff-tree", "-r", "-M", "--root", "--no-commit-id"]
    return [*command, *options, *commit.parents[:1], commit.id]


def _parse_raw_record(record: re.Match[bytes]) -> FileDiff:
    old_mode, new_mode, old_path, letter, path = map(to_text, record.groups(default=b""))
    return FileDiff(path, old_path or None, _STATUSES.get(letter or "R", "modified"), old_mode, new_mode)


def _fill_in(files: list[FileDiff], patches: Iterator[str]) -> None:
    """Give each file its lines. Git prints the patches in the order in which it lists the files."""
    lines_left = limits.MAX_DIFF_LINES
    for file in files:
        # A file that became a link, or the like, is printed as a deletion and an addition.
        for _ in range(2 if file.status == "type changed" else 1):
            patch = next(patches, None)
            if patch is None:
                file.is_too_large = True
            else:
                file.is_binary |= "\nBinary files " in patch
                file.lines += _parse_hunks(patch)
        file.added = sum(line.kind == "added" for line in file.lines)
        file.removed = sum(line.kind == "removed" for line in file.lines)
        if file.is_too_large or len(file.lines) > min(lines_left, limits.MAX_DIFF_LINES_PER_FILE):
            file.is_too_large = True
            file.lines = []
        lines_left -= len(file.lines)


def _parse_hunks(patch: str) -> Iterator[Line]:
    start = patch.find("\n@@ ")
    if start < 0:
        return
    old_number = 0
    new_number = 0
    for text in patch[start + 1 :].removesuffix("\n").split("\n"):
        header = _match_hunk_header(text)
        if header:
            old_number, new_number = map(int, header.groups())
            yield Line("hunk", text.removesuffix("\r"))
            continue
        kind = _LINE_KINDS.get(text[:1], "note")
        is_in_old = kind in ("removed", "context")
        is_in_new = kind in ("added", "context")
        yield Line(
            kind, text[1:].removesuffix("\r"), old_number if is_in_old else None, new_number if is_in_new else None
        )
        if is_in_old:
            old_number += 1
        if is_in_new:
            new_number += 1
