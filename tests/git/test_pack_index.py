"""Git's own pack index is read as `git show-index` reads it."""

import subprocess

import pytest

from packchain.errors import GitError
from packchain.git.pack_index import read_index
from tests.support.branches import add_branches
from tests.support.git import Repo


def packed(repo, version):
    name = repo.git("pack-objects", "-q", "--all", f"--index-version={version}", "some", input="")
    return repo.path / f"some-{name}.idx"


@pytest.mark.parametrize(("hash", "id_bytes"), [("sha1", 20), ("sha256", 32)])
def test_every_entry_is_read_with_its_offset_of_either_width(tmp_path, hash, id_bytes):
    repo = Repo.init(tmp_path / "repo", f"--object-format={hash}")
    repo.commit()
    add_branches(repo, 400)
    path = packed(repo, "2,20000")  # From this offset on, git writes them as it does beyond 2 GiB.
    shown = subprocess.check_output(["git", "show-index", f"--object-format={hash}"], input=path.read_bytes())

    entries = list(read_index(path, id_bytes))

    assert [f"{offset} {id.hex()} ({crc:08x})" for id, offset, crc in entries] == shown.decode().splitlines()
    assert len(entries) > 1024 and max(offset for _, offset, _ in entries) > 20000


def test_another_version_is_refused(tmp_path):
    repo = Repo.init(tmp_path / "repo")
    repo.commit()
    with pytest.raises(GitError, match="not of version 2"):
        list(read_index(packed(repo, "1"), 20))
