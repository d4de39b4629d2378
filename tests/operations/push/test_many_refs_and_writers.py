"""What a push costs beside very many refs, and how it waits among very many writers."""

import pytest

from packchain.chains.state.session import World
from packchain.chains.state.transaction import change_state
from packchain.formats.manifest import decode_manifest
from packchain.git.repository import Repository
from tests.support.users import push_in_process


def test_only_a_fresh_commit_is_pushed_without_asking_git_about_every_have(team, monkeypatch):
    repo = team.founder()
    base = repo.id()
    repo.git("switch", "-qc", "side")
    on_side = repo.commit()
    repo.commit_and_push()
    repo.git("push", "origin", f"{base}:refs/heads/other")
    monkeypatch.setattr("packchain.chains.write.haves._MANY_HAVES", 2)
    asked = []
    lines = Repository.lines

    def recording(self, *arguments, input=()):
        input = list(input)
        asked.extend(input)
        return lines(self, *arguments, input=input)

    monkeypatch.setattr(Repository, "lines", recording)
    repo.git("switch", "-qc", "other", on_side)
    packs = team.of_kind("pack")
    push_in_process(team, repo, "other")  # One commit on the ref's tip, but a remote-tracking ref has it.
    assert team.of_kind("pack") == packs and f"^{repo.id('side')}" in asked

    asked.clear()
    repo.git("switch", "-q", "main")
    repo.commit()
    push_in_process(team, repo, "main")
    assert f"^{base}" in asked and f"^{repo.id('side')}" not in asked
    newest = team.session().records.get(team.state().refs["refs/heads/main"].chain, decode_manifest).segments[0]
    assert (newest.objects, newest.prerequisites) == (3, (base,))
    assert team.audit() == {f"refs/heads/{name}": repo.id(name) for name in ("main", "side", "other")}


@pytest.mark.parametrize(("rival_swaps", "long_pauses"), [(1, 0), (2, 1), (4, 3), (30, 5)])
def test_a_writer_stands_back_once_and_only_while_a_crowd_is_writing(team, rival_swaps, long_pauses):
    team.founder()
    rival, session = team.session(), team.session()
    pauses = []
    remaining = list(range(rival_swaps))

    def let_rival_swap():
        if remaining:
            remaining.pop()
            change_state(rival, "quota", lambda state: state._replace(used=state.used + 1))

    def sleep(seconds):
        pauses.append(seconds)
        if seconds > 0.1:
            let_rival_swap()

    def change(state):
        let_rival_swap()
        return state._replace(used=0)

    session.world = World(sleep=sleep)
    change_state(session, "quota", change)
    assert sum(seconds > 0.1 for seconds in pauses) == long_pauses
    assert not remaining and team.state().used == 0
