"""What a push costs beside very many refs, and how it waits among very many writers."""

import pytest

from packchain.chains.state.contention import MAX_OVERTAKEN
from packchain.chains.state.session import World
from packchain.chains.state.transaction import change_state
from packchain.formats.manifest import decode_manifest
from packchain.formats.state_file import encode_state
from packchain.git.repository import Repository
from tests.support.git import run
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


@pytest.mark.parametrize(
    ("crowd", "rival_swaps", "pauses_for_turn"),
    [
        pytest.param(0, 3, 0, id="a rival that has not waited is not waited for"),
        pytest.param(10, 30, 4, id="in a crowd it waits until few are ahead"),
        pytest.param(10, 2, 2, id="it goes on once the state stands still"),
        pytest.param(10**9, 250, MAX_OVERTAKEN - 6, id="a forged count holds it up only for a while"),
    ],
)
def test_a_writer_lets_those_go_first_who_have_waited_longer(team, crowd, rival_swaps, pauses_for_turn):
    team.founder()
    rival, session = team.session(), team.session()
    pauses = []
    landed = []

    def let_rival_swap():
        if len(landed) < rival_swaps:
            state, version = rival.read_state()
            changed = state._replace(revision=state.revision + 1, swaps=(rival.new_id(), *state.swaps[:9]))
            landed.append(rival.store.swap_state(encode_state(changed._replace(overtaken=crowd)), version))

    def sleep(seconds):
        if seconds > 0.05:
            pauses.append(seconds)
            let_rival_swap()

    def change(state):
        if not landed:
            let_rival_swap()
        return state._replace(used=0)

    session.world = World(sleep=sleep)
    change_state(session, "quota", change)

    assert len(pauses) == pauses_for_turn and max(pauses, default=0) < 1
    assert (team.state().used, team.state().overtaken) == (0, len(landed))


def test_earlier_releases_push_and_collect_after_a_writer_was_overtaken(team, old_release, release_1_1):
    repo = team.founder()
    for number, release in enumerate((old_release, release_1_1)):
        repo.pre_push(f"git push -q --no-verify origin HEAD:refs/heads/rival{number}")
        repo.commit_and_push()
        assert team.state().overtaken == 1

        repo.pre_push("true")
        repo.commit()
        repo.git("push", "origin", "main", env=release)
        run("gitwal", "gc", team.url, "--grace-hours=0", env=release)
        assert team.audit()["refs/heads/main"] == repo.id()
