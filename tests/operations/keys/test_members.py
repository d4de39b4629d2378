"""`gitwal key add`, `remove` and `list`."""

import base64

import pytest
import yaml

import packchain
from packchain.chains.state.keyrings import make_keyring, members_of
from packchain.chains.state.proposal import Proposal
from packchain.chains.state.transaction import transact
from packchain.formats.members import MemberRecord
from packchain.stores.keys.personal import generate_personal_key
from packchain.tasks import Task
from tests.support.git import complaint, gitwal, gitwal_json, noise, run
from tests.support.keys import data_keys, member_names, opened_by
from tests.support.racing import files_of, race
from tests.support.team import Team


@pytest.mark.parametrize(
    "ssh_options", [(), ("-t", "ed25519"), ("-t", "rsa", "-b", "2048"), ("-t", "rsa", "-m", "PEM")]
)
def test_a_member_clones_and_pushes_with_their_own_key(team, team_key, person, ssh_options):
    founder = team.founder()
    alice = person("alice", *ssh_options)
    assert "is a personal key" in complaint(run("git", "ls-remote", team.url, env=alice.env, check=False))

    added = gitwal("key", "add", "alice", alice.public, cwd=founder.path)

    assert "1.0.0 and 1.1.0 of gitwal cannot open" in added.stderr and "has 2 members" in added.stdout
    clone = team.clone(env=alice.env)
    tip = clone.commit()
    clone.run("push", env=alice.env)
    assert team.audit() == {"refs/heads/main": tip}
    assert [member.is_you for member in packchain.key_list(team.url, key_file=alice.key).members] == [False, True]


def test_the_stock_age_tool_opens_a_slot(team, team_key, person, tmp_path):
    team.founder()
    people = [person("alice"), person("bob", "-t", "ed25519")]
    for one in people:
        packchain.key_add(team.url, one.name, one.public)

    for one in people:
        opened = []
        for slot in yaml.safe_load((team.folder / "state.yaml").read_text())["slots"].values():
            (tmp_path / "slot").write_bytes(base64.b64decode(slot))
            opened.append(run("age", "--decrypt", "-i", one.key, tmp_path / "slot", check=False).stdout)
        assert sorted(opened) == ["", "", team_key.read_text()]


def test_a_remote_stays_in_format_1_until_a_key_is_added(team, team_key, person, old_release, release_1_1):
    team.founder()
    assert member_names(team.url) == ["shared"]
    team.maintain()
    assert team.clone(env=old_release).id()

    packchain.key_add(team.url, "alice", person("alice").public)

    for release in (old_release, release_1_1):
        assert "format 2" in complaint(run("git", "ls-remote", team.url, env=release, check=False))
    (team.folder / "state.yaml").unlink()
    before = team.files()
    for release in (old_release, release_1_1):
        repair = run("gitwal", "doctor", "--repair", "--yes", team.url, env=release, check=False)
        assert "format 2" in complaint(repair)
    assert team.files() == before


def test_a_change_is_one_swap_and_two_objects_and_is_logged(team, members, person):
    for change in (("add", "carol", person("carol").public), ("remove", "carol")):
        state, objects = team.state(), team.objects()
        report = gitwal_json("key", change[0], team.url, *change[1:])

        assert report["changed"] and team.state().revision == state.revision + 1
        assert len(team.objects().keys() - objects.keys()) == 2
        assert f"key-{change[0]}" in gitwal("log", team.url, "-n1").stdout
        assert packchain.log(team.url)[0].member == "carol"
    assert not packchain.key_add(team.url, "bob", members.bob.public).changed


def test_what_cannot_be_a_member_is_refused_and_nothing_is_stored(team, members, person, team_key):
    ecdsa, carol = person("ecdsa", "-t", "ecdsa"), person("carol", "-t", "ed25519")
    before = team.files()
    refusals = [
        (("add", "x", ecdsa.public), "cannot decrypt"),
        (("add", "x", "age1short"), "cut short"),
        (("add", "x", "no-such-file.pub"), "neither a public key nor a file"),
        (("add", "bob", carol.public), "with another key"),
        (("add", "x", members.bob.public), "bob's already"),
        (("add", "shared", carol.public), "choose another"),
        (("add", "a\nb: c", carol.public), "choose another"),
        (("remove", "bobb"), "did you mean 'bob'"),
    ]
    for key in (carol.key, members.bob.key, team_key):
        refusals += [(("add", "x", key), "private key"), (("add", "x", key.read_text()), "private key")]
    for (verb, *arguments), expected in refusals:
        result = gitwal("key", verb, team.url, *arguments, check=False)
        assert expected in complaint(result) and len(result.stderr) < 250
    assert team.files() == before


def test_the_last_member_stays_and_a_plain_remote_has_none(team, members, tmp_path):
    packchain.key_remove(team.url, "bob")
    assert "last member" in complaint(gitwal("key", "remove", team.url, "alice", check=False))
    packchain.init(tmp_path / "plain")
    assert "is not encrypted" in complaint(gitwal("key", "list", tmp_path / "plain", check=False))


def test_a_member_may_remove_themselves(team, members):
    assert [member.name for member in packchain.key_remove(team.url, "alice").members] == ["bob"]
    assert "not a key of any member" in complaint(members.repo.attempt("fetch"))


def test_a_removal_warns_while_the_teams_key_still_opens_everything(team, team_key, person):
    team.founder()
    packchain.key_add(team.url, "bob", person("bob").public)
    assert "bob is not shut out yet" in gitwal("key", "remove", team.url, "bob").stderr
    assert "until `gitwal key remove shared`" in gitwal("key", "list", team.url).stdout


def test_a_first_push_with_a_personal_key_makes_that_person_the_only_member(team, person, home):
    alice = person("alice")
    repo = team.repo()
    tip = repo.commit()

    pushed = repo.run("push", "origin", "HEAD", env=alice.env | {"GIT_COMMITTER_EMAIL": "alice@example.com"})

    assert "1.0.0 and 1.1.0 of gitwal cannot open" in pushed.stderr
    assert member_names(team.url, key_file=alice.key) == ["alice@example.com"]
    assert team.clone(env=alice.env).id() == tip


def test_nothing_written_after_a_removal_opens_with_the_old_keys(team, members):
    bobs_clone, bobs_keys = team.clone(env=members.bob.env), data_keys(team)
    before = opened_by(bobs_keys, team.folder)

    packchain.key_remove(team.url, "bob")
    members.repo.commit_and_push()

    assert opened_by(bobs_keys, team.folder) == before
    bobs_clone.commit()
    for command in ("fetch", "push"):
        assert "not a key of any member" in complaint(bobs_clone.attempt(command, env=members.bob.env))


@pytest.mark.parametrize("began_in_format_1", [False, True])
def test_that_holds_for_a_push_that_was_under_way(team, team_key, person, began_in_format_1):
    repo, bob = team.founder(), person("bob")
    add = f"gitwal key add origin bob {bob.public}"
    if not began_in_format_1:
        packchain.key_add(team.url, "bob", bob.public)
    old_keys = data_keys(team)
    repo.pre_push(f"{add} && gitwal key remove origin bob && ls {team.folder}/objects >../at-removal")

    tip = repo.commit_and_push({"large": noise(5 << 20)})

    assert opened_by(old_keys, team.folder) <= set((team.root / "at-removal").read_text().split())
    assert team.audit() == {"refs/heads/main": tip}


def test_compaction_and_gc_leave_nothing_under_the_old_keys(team, members):
    run("git", "lfs", "install", "--skip-repo")
    repo = members.repo
    repo.git("lfs", "track", "*.bin")
    files = {"small.bin": noise(1000), "large.bin": noise(9 << 20)}
    repo.commit_and_push(files)
    repo.push("main:side")
    team.maintain()  # Now there are a checkpoint and a fold too.
    repo.push(":side")
    old_keys = data_keys(team)
    packchain.key_remove(team.url, "bob")
    assert packchain.key_list(team.url).under_old_keys.objects == len(opened_by(old_keys, team.folder)) > 0

    gitwal("compact", "--force", team.url)
    gitwal("gc", "--grace-hours", "0", team.url)

    assert opened_by(old_keys, team.folder) == set()
    assert "Under older keys: nothing" in gitwal("key", "list", team.url).stdout
    clone = team.clone()
    assert {name: (clone.path / name).read_bytes() for name in files} == files
    assert packchain.log(team.url)[-1].sequence == 1
    team.audit()


def test_the_weekly_job_gets_there_too(team, members):
    old_keys = data_keys(team)
    packchain.key_remove(team.url, "bob")
    packchain.compact(team.url, force=True)
    for week in range(1, 5):
        team.weekly_job(week)
    assert opened_by(old_keys, team.folder) == set()


def test_changes_are_safe_beside_pushes_gc_and_each_other(team, members, person):
    people = [person(f"p{number}") for number in range(4)]

    def join_and_leave(one, leaves):
        packchain.key_add(team.url, one.name, one.public)
        if leaves:
            packchain.key_remove(team.url, one.name)

    changes = [Task(join_and_leave, one, number % 2) for number, one in enumerate(people)]
    pushed = race([team.clone(), team.clone()], 2, upkeep=("gitwal", "gc", "--grace-hours=0", team.url))
    for change in changes:
        change.result()

    assert sorted(member_names(team.url)) == ["alice", "bob", "p0", "p2"]
    assert pushed <= files_of(team.clone(env=people[2].env))
    team.audit()


def test_200_members_cost_a_fetch_no_more_requests(s3, tmp_path, team_key, person):
    def requests_of_a_fetch(env):
        writer.commit_and_push()
        meter.take()
        reader.run("fetch", env=env)
        return meter.take().requests

    team = Team(tmp_path, s3.url)
    writer = team.founder()
    reader = team.clone()
    meter = s3.meter()
    with_the_teams_key = requests_of_a_fetch({})
    alice = person("alice")
    packchain.key_add(team.url, "alice", alice.public)
    session = team.session()
    session.read_state()
    keyring = session.store.keys.keyring
    crowd = [MemberRecord(f"p{number}", generate_personal_key()[1].text) for number in range(198)]
    keyring = make_keyring(session, keyring.keys, [*members_of(keyring), *crowd], after=keyring)
    transact(session, lambda change: change.commit("key-add", lambda state: Proposal(state, None, keyring=keyring)))
    assert len(member_names(team.url)) == 200

    assert requests_of_a_fetch(alice.env) == with_the_teams_key


def test_a_first_push_that_loses_a_swap_keeps_the_keyring(team, person, monkeypatch):
    monkeypatch.setenv("GITWAL_KEY_FILE", str(person("alice").key))
    session, rival = team.session(), team.repo()
    rival.commit()

    def work(transaction):
        transaction.create_remote()
        rival.push("HEAD")
        transaction.commit("lfs", lambda state: Proposal(state, None))

    transact(session, work, session.state_to_change())

    assert team.state().keyring in team.objects()
