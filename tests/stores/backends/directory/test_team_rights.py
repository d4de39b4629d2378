"""A team of Unix users on one disk."""

import os
import stat
import tempfile
from pathlib import Path

import pytest

import packchain
from tests.support.git import Repo, remote_refs, run
from tests.support.team import Team
from tests.support.users import GROUP, as_user, needs_root, push_in_process


@pytest.fixture
def shared():
    """Outside pytest's own folder, which only its owner may enter."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        team = Team(Path(folder))
        team.folder.mkdir()
        os.chown(team.folder, 0, GROUP)
        team.folder.chmod(0o2775)
        yield team


def repo_of(user, team):
    repo = Repo.init(team.root / f"user{user}")
    tip = repo.commit()
    run("chown", "-R", str(user), repo.path)
    return repo, tip


@needs_root
@pytest.mark.parametrize("umask", [0o002, 0o077])
@pytest.mark.parametrize("mode", [0o2775, 0o770])
def test_a_second_user_pushes_and_collects(shared, umask, mode):
    shared.folder.chmod(mode)
    (first, one), (second, two) = repo_of(5001, shared), repo_of(5002, shared)

    assert as_user(5001, umask, lambda: push_in_process(shared, first, "one")) is None
    assert as_user(5002, 0o002, lambda: push_in_process(shared, second, "two")) is None
    assert as_user(5002, 0o002, lambda: packchain.gc(shared.folder, grace_hours=0).undeleted) is None

    assert remote_refs(shared.url) == {"refs/heads/one": one, "refs/heads/two": two}
    assert {(path.stat().st_uid, path.stat().st_gid) for path in shared.files()} == {(5001, GROUP), (5002, GROUP)}


@needs_root
@pytest.mark.parametrize(("mode", "verb"), [(0o755, "write to"), (0o700, "read")])
def test_no_permission_is_one_sentence_and_changes_nothing(shared, mode, verb):
    (first, _), (second, _) = repo_of(5001, shared), repo_of(5002, shared)
    os.chown(shared.folder, 5001, GROUP)
    shared.folder.chmod(mode)
    as_user(5001, 0o022, lambda: push_in_process(shared, first, "one"))
    before = shared.files()

    failure = as_user(5002, 0o002, lambda: push_in_process(shared, second, "two"))

    assert failure.startswith(f"AccessDenied: cannot {verb} {shared.folder}: Permission denied; check its permissions")
    assert shared.files() == before


@pytest.mark.parametrize("umask", [0o002, 0o027])
def test_outside_a_teams_folder_the_umask_decides_every_mode(team, umask):
    repo = team.repo()
    repo.commit()
    run("sh", "-c", f"umask {umask:o}; git push origin main", cwd=repo.path)

    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in (team.folder, *team.folder.rglob("*"))}
    assert modes == {(True, 0o777 & ~umask), (False, 0o666 & ~umask)}


def test_a_remote_created_in_a_teams_folder_is_open_to_that_team_and_no_further(team):
    team.root.chmod(0o2775)
    repo = team.repo()
    repo.commit()
    run("sh", "-c", "umask 077; git push origin main", cwd=repo.path)

    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in (team.folder, *team.folder.rglob("*"))}
    assert modes == {(True, 0o2770), (False, 0o660)}
