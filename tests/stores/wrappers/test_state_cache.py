"""With many refs, a state that has not changed is not downloaded again, and the cache never gives a wrong one."""

import os
from pathlib import Path

import pytest

from packchain.chains.state.transaction import RECENT_SWAPS, change_state
from packchain.system import cache_folder
from tests.support.fake_gcs import Blob
from tests.support.git import gitwal
from tests.support.static_server import StaticServer
from tests.support.team import Team

REFS = 1000
STATE_BYTES = 140 * REFS


def with_many_refs(team, more_swaps=0):
    repo = team.founder(pushes=2)  # So that the hint at the last push is as long as after any later one.
    pulls = [f"refs/pull/{number}/head" for number in range(REFS)]

    def add_refs(state):
        return state.with_refs(dict.fromkeys(pulls, *state.refs.values()))._replace(used=10**9)

    session = team.session()
    change_state(session, "push", add_refs)
    for _ in range(more_swaps):
        change_state(session, "push", lambda state: state._replace(used=state.used + 1))
    repo.git("fetch")
    return repo


def cached_state():
    (entry,) = (path for path in Path(cache_folder(), "objects").iterdir() if path.stat().st_size > STATE_BYTES)
    return entry


def push_from_elsewhere(repo):
    repo.commit()
    repo.git("push", "origin", "main", env={"GITWAL_CACHE_SIZE": "0"})


def listed_main(repo, url="origin"):
    return repo.git("ls-remote", url, "refs/heads/main").split()[0]


def test_an_idle_fetch_and_a_push_download_no_state(bucket, tmp_path):
    meter = bucket.meter()
    repo = with_many_refs(Team(tmp_path, bucket.url))
    for _ in range(2):  # The second round finds the state that the push has written.
        meter.take()
        repo.git("fetch")
        idle = meter.take()
        assert idle.requests == 1 and idle.up + idle.down < 4000
        repo.commit_and_push()
        push = meter.take()
        assert push.requests == 5 and push.down < 8000 and push.up < STATE_BYTES + 20_000

    push_from_elsewhere(repo)
    meter.take()
    assert listed_main(repo) == repo.id()
    assert meter.take().requests == 2


@pytest.mark.parametrize("encrypted", [False, True])
def test_a_store_that_gives_two_states_one_version_and_size_does_not_mislead(gcs, tmp_path, monkeypatch, encrypted):
    if encrypted:
        gitwal("keygen", tmp_path / "key")
        monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))
    repo = with_many_refs(Team(tmp_path, gcs.url), RECENT_SWAPS)  # From here on, a push does not lengthen the state.
    assert (b"refs/pull" in cached_state().read_bytes()) != encrypted
    (name,) = (name for name in gcs.server.blobs if name.endswith("state.yaml"))
    old = gcs.server.blobs[name]
    push_from_elsewhere(repo)
    new = gcs.server.blobs[name]
    assert len(new.data) == len(old.data)
    gcs.server.blobs[name] = Blob(new.data, old.generation, old.written, old.cache_control)
    assert listed_main(repo) == repo.id()


def test_a_damaged_cache_is_not_believed_and_a_deleted_remote_is_noticed(gcs, tmp_path):
    repo = with_many_refs(Team(tmp_path, gcs.url))
    entry = cached_state()
    sound = entry.read_bytes()
    for damaged in (sound.replace(repo.id().encode(), b"0" * 40, 1), sound[:-2000], b"", os.urandom(100)):
        entry.write_bytes(damaged)
        assert listed_main(repo) == repo.id()
        assert entry.read_bytes() == sound

    gcs.server.blobs.clear()
    with pytest.raises(AssertionError, match="no gitwal remote"):
        repo.git("fetch")
    assert not entry.exists()


@pytest.mark.parametrize("knows_ranges", [True, False])
def test_a_web_server_is_asked_once_for_a_state_that_has_not_changed(team, knows_ranges):
    class Server(StaticServer):
        def answer(self, request):
            reply = super().answer(request if knows_ranges else request._replace(headers={}))
            if "state.yaml" in request.path:
                sizes.append(len(reply.body))
            return reply

    sizes = []
    repo = with_many_refs(team)
    with Server(team.root) as server:
        url = f"gitwal::http://127.0.0.1:{server.port}/remote"
        for _ in range(2):
            assert listed_main(repo, url) == repo.id()
        assert len(sizes) == 2 and (sizes[1] < 2000) == knows_ranges

        repo.commit_and_push()
        assert listed_main(repo, url) == repo.id()
        repo.git("push", "--prune", "origin", "refs/pull/*:refs/pull/*")  # The range now lies beyond the end.
        assert len(repo.git("ls-remote", url).splitlines()) == 2
