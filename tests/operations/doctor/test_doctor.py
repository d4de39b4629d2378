"""`gitwal doctor`: telling damage from leftovers, and mending it."""

import shutil

import pytest

import packchain
from packchain.chains.state.transaction import change_state
from tests.support.git import complaint, gitwal, gitwal_json, noise, remote_refs

MAIN, SIDE, PAGES = "refs/heads/main", "refs/heads/side", "refs/heads/pages"


@pytest.fixture
def repo(team):
    """`side` builds on `main`, and `pages` shares nothing."""
    repo = team.founder(files={"big": noise(1 << 19)})
    repo.git("switch", "-q", "--orphan", "pages")
    repo.commit_and_push()
    repo.git("switch", "-qc", "side", "main")
    repo.commit_and_push()
    return repo


def test_leftovers_are_no_damage(team, repo):
    (team.folder / "objects" / ("0" * 64)).write_text("left by a crash")

    report = gitwal_json("doctor", "--full", team.url)

    assert report["healthy"] and report["leftovers"] == {"objects": 1, "bytes": 15}


def test_the_quick_check_sees_a_lost_chunk_and_the_full_one_a_flipped_bit(team, repo):
    chunk = team.of_kind("chunk")[0]
    chunk.write_bytes(chunk.read_bytes()[:-1] + b"!")
    assert packchain.doctor(team.url).healthy
    assert packchain.doctor(team.url, full=True).hurt_refs == (MAIN, SIDE)

    chunk.unlink()
    failure = gitwal("doctor", team.url, check=False)

    assert failure.returncode == 6
    assert f"Damage: {chunk.name} is missing\nHurt: {MAIN}\nHurt: {SIDE}\n" in failure.stdout


@pytest.mark.parametrize("lie", ["another's chain", "an absent commit"])
def test_the_full_check_has_git_verify_each_chain(team, repo, lie):
    def forge(state):
        ref = state.refs[SIDE]
        forged = ref._replace(id="1" * 40) if lie == "an absent commit" else ref._replace(chain=state.refs[PAGES].chain)
        return state.with_refs({"refs/heads/forged": forged})

    change_state(team.session(), "push", forge)

    assert "refs/heads/forged" in packchain.doctor(team.url, full=True).hurt_refs


@pytest.mark.parametrize("history", ["plain", "collected", "collected, then pushed to"])
@pytest.mark.parametrize("harm", ["lost", "garbled"])
def test_the_state_is_rebuilt_from_the_objects(team, repo, harm, history):
    repo.git("tag", "-m", "v1", "v1")
    repo.push("v1", ":pages")
    packchain.protect(team.url, "main")
    packchain.set_head(team.url, "side")
    if history != "plain":
        team.maintain()
    if history.endswith("pushed to"):
        repo.commit_and_push(times=2)
    before = team.state()
    state = team.folder / "state.yaml"
    state.unlink() if harm == "lost" else state.write_text("refs: {garbled")

    assert "add --yes" in complaint(gitwal("doctor", "--repair", team.url, check=False))
    report = gitwal_json("doctor", "--repair", "--yes", team.url)

    assert report["healthy"] and bool(report["doubts"]) == (history != "collected")
    assert (team.state().refs, team.state().policy) == (before.refs, before.policy)
    assert [path.read_text() for path in team.folder.glob("state.yaml.bad-*")] == ["refs: {garbled"] * (harm != "lost")
    repo.commit()
    assert "rolled back" not in repo.push().stderr
    team.maintain()
    team.audit()


def test_a_rebuild_keeps_both_sides_of_a_race_that_it_cannot_decide(team, repo):
    state = team.folder / "state.yaml"
    rivals = [team.clone(), team.clone()]
    before = state.read_bytes()
    for rival in rivals:
        state.write_bytes(before)
        rival.commit_and_push()
    state.unlink()

    report = packchain.doctor(team.url, repair=True)

    assert {rival.id() for rival in rivals} <= set(team.audit().values())
    assert any("is kept as refs/doubtful/4-1/heads/main" in doubt for doubt in report.doubts)


def test_a_rebuild_prefers_the_earlier_of_two_rivals(team):
    team.founder()
    state = team.folder / "state.yaml"
    before = state.read_bytes()
    for time, head in ((1000, "refs/heads/first"), (2000, "refs/heads/second")):
        state.write_bytes(before)
        session = team.session()
        session.world = session.world._replace(now=lambda time=time: time)
        change_state(session, "set-head", lambda old, head=head: old._replace(policy=old.policy._replace(head=head)))
    state.unlink()

    packchain.doctor(team.url, repair=True)

    assert team.state().policy.head == "refs/heads/first"


def test_a_rebuild_names_a_gap_in_the_log(team, repo):
    team.of_kind("log")[1].unlink()
    (team.folder / "state.yaml").unlink()

    report = packchain.doctor(team.url, repair=True)

    assert report.healthy and any("lacks entries 2 to 2" in doubt for doubt in report.doubts)
    assert team.audit().keys() == {MAIN, SIDE}


@pytest.mark.parametrize("kind", ["chunk", "table", "every object"])
def test_lost_packs_come_back_from_a_clone(team, repo, kind):
    before = remote_refs(team.url)
    clone = team.clone()
    if kind == "every object":
        shutil.rmtree(team.folder / "objects")
    else:
        team.of_kind(kind)[0].unlink()
    assert not packchain.doctor(team.url, repair=True).healthy

    gitwal("doctor", "--repair", "--yes", "--from", clone.path, team.url)

    packchain.gc(team.url, grace_hours=0)
    assert team.audit() == before


def test_a_clone_that_is_behind_is_good_enough_when_the_newer_packs_survive(team, repo):
    stale = team.clone()
    repo.commit_and_push({"big": noise(1 << 19) + b"a delta"}, times=2)
    before = remote_refs(team.url)
    chunk = team.of_kind("chunk")[0]
    chunk.write_bytes(b"rot")

    gitwal("doctor", "--yes", "--from", stale.path, team.url)

    assert team.audit() == before


@pytest.mark.parametrize("way_out", ["restore", "force"])
def test_a_pack_that_no_clone_has_blocks_neither_other_pushes_nor_the_way_back(team, way_out):
    repo = team.founder()
    stale = team.clone()
    repo.commit_and_push()
    team.of_kind("pack")[-1].unlink()
    assert packchain.doctor(team.url, from_clone=stale.path).hurt_refs == (MAIN,)

    stale.commit()
    stale.commit()
    stale.push("HEAD:refs/heads/side")
    gitwal("restore", team.url, "main") if way_out == "restore" else stale.push("+HEAD~2:main")

    assert packchain.doctor(team.url, repair=True).healthy
    assert team.audit() == {MAIN: stale.id("HEAD~2"), SIDE: stale.id()}


def test_a_shallow_clone_mends_nothing_that_it_lacks(team, repo):
    repo.commit_and_push({"big": None})
    shallow = team.clone("--depth=1", "-b", "side")
    team.of_kind("chunk")[0].unlink()

    assert packchain.doctor(team.url, from_clone=shallow.path).hurt_refs == (MAIN, SIDE)


@pytest.mark.parametrize("kind", ["manifest", "log", "checkpoint", "garbage"])
def test_lost_records_are_mended_without_a_clone(team, repo, kind):
    packchain.gc(team.url, grace_hours=0)
    repo.commit_and_push()
    before = remote_refs(team.url)
    team.of_kind(kind)[-1].unlink()
    assert not packchain.doctor(team.url).healthy

    assert packchain.doctor(team.url, repair=True).healthy

    packchain.gc(team.url, grace_hours=0)
    assert team.audit() == before


def test_a_repair_leaves_a_healthy_remote_and_a_newer_format_alone(team, repo):
    before = team.files()
    assert packchain.doctor(team.url, repair=True).repairs == ()
    assert team.files() == before

    state = team.folder / "state.yaml"
    state.write_text("format: 2\n")
    assert gitwal("doctor", "--repair", "--yes", team.url, check=False).returncode == 7
    assert state.read_text() == "format: 2\n"


@pytest.mark.parametrize("branch", ["main", "precious"])
@pytest.mark.parametrize("collected", ["never", "before the backup's objects", "after the real push"])
def test_a_rebuild_keeps_a_real_push_beside_a_longer_abandoned_log(team, branch, collected):
    """A backup takes the state first, so its objects hold entries that its state never had."""
    repo = team.founder()
    state = team.folder / "state.yaml"
    backup, objects, clone = state.read_bytes(), team.files(), team.clone()
    abandoned = repo.commit_and_push(times=3)
    if collected.startswith("before"):
        packchain.gc(team.url, grace_hours=1e-9)
    state.write_bytes(backup)
    assert objects.items() <= team.files().items()
    real = clone.commit()
    clone.push(f"HEAD:refs/heads/{branch}")
    if collected.startswith("after"):
        packchain.gc(team.url, grace_hours=1e-9)
    state.unlink()

    report = packchain.doctor(team.url, repair=True)

    refs = team.audit()
    assert set(refs.values()) == {abandoned, real}
    for name in refs.keys() - {MAIN, "refs/heads/precious"}:
        assert name.startswith("refs/doubtful/") and any(name in doubt for doubt in report.doubts)


def test_a_rebuild_makes_no_rival_of_a_push_that_won_at_its_second_try(team):
    repo, other = team.founder(), team.clone()
    other.commit()
    repo.commit()
    repo.pre_push(f"unset GIT_DIR; git -C {other.path} push -q origin HEAD:refs/heads/side")
    repo.push()
    assert len(team.of_kind("log")) == 4
    (team.folder / "state.yaml").unlink()

    packchain.doctor(team.url, repair=True)

    assert team.audit() == {MAIN: repo.id(), SIDE: other.id()}
