"""The state describes the last push's segment. That spares a fetch the manifest, and never changes its result."""

import pytest

import packchain
from packchain.formats.state_file import encode_state
from tests.support.git import run


def fetch(clone):
    """Fetches, and returns the trace."""
    return clone.run("fetch", env={"GITWAL_TRACE": "1"}).stderr


def objects(repo):
    return set(repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split())


def test_it_is_used_by_a_clone_that_lacks_only_that_push(team):
    repo = team.founder()
    laggard = team.clone()
    repo.commit_and_push()
    follower = team.clone()
    repo.commit_and_push()
    manifest = team.state().refs["refs/heads/main"].chain[:12]

    quick = fetch(follower)
    slow = fetch(laggard)

    assert "lacks only the last push" in quick and manifest not in quick
    assert "lacks only the last push" not in slow and manifest in slow
    assert objects(follower) == objects(laggard) == objects(repo)


@pytest.mark.parametrize("fault", ["missing", "another segment", "no prerequisites"])
def test_a_wrong_one_changes_no_result(team, fault):
    repo = team.founder(pushes=2)
    earlier = team.state().last_push.segment
    clone = team.clone()
    if fault == "no prerequisites":
        repo.commit_and_push()
    repo.commit_and_push()
    state = team.state()
    changes = {
        "missing": {"id": "0" * 64},
        "another segment": {"id": earlier.id},
        "no prerequisites": {"prerequisites": ()},
    }
    wrong = state.last_push._replace(segment=state.last_push.segment._replace(**changes[fault]))
    (team.folder / "state.yaml").write_bytes(encode_state(state._replace(last_push=wrong)))

    assert "the state's hint is wrong" in fetch(clone)
    assert clone.id("origin/main") == repo.id()
    clone.fsck()


def test_it_goes_with_its_chain(team):
    team.founder(pushes=3)
    packchain.protect(team.url, "refs/heads/main")
    assert team.state().last_push

    packchain.compact(team.url, force=True)

    assert team.state().last_push is None


@pytest.mark.parametrize("release", ["old_release", "release_1_1"])
def test_earlier_releases_still_push_and_collect(team, release, request):
    earlier = request.getfixturevalue(release)
    repo = team.founder(pushes=2)
    clone = team.clone()
    assert team.state().last_push

    repo.commit()
    repo.git("push", "origin", "main", env=earlier)
    assert team.state().last_push is None
    repo.commit_and_push()
    run("gitwal", "gc", "--grace-hours", "0", team.url, env=earlier)

    clone.git("fetch")
    assert clone.id("origin/main") == repo.id()
