"""The log and undoing from it; protected refs, the quota and HEAD."""

import pytest

import packchain
from packchain.operations.refs.log import read_log
from packchain.operations.refs.restore import restore
from tests.support.git import complaint, gitwal, gitwal_json, noise, remote_refs

MAIN, SIDE = "refs/heads/main", "refs/heads/side"


@pytest.mark.parametrize("compacted", [False, True])
@pytest.mark.parametrize("accident", ["+main~2:side", ":side"])
def test_restore_undoes_an_accident_and_can_itself_be_undone(team, accident, compacted):
    repo = team.founder(pushes=3)
    repo.git("switch", "-qc", "side")
    repo.commit_and_push()
    before = remote_refs(team.url)
    repo.push(accident)
    after = remote_refs(team.url)
    if compacted:
        gitwal("compact", "--force", "--with-gc", team.url)

    assert gitwal_json("restore", team.url, "side") == {"ref": SIDE, "old": after.get(SIDE), "new": before[SIDE]}
    assert team.audit() == before
    gitwal("restore", team.url, "side")
    assert remote_refs(team.url) == after
    gitwal("restore", team.url, "side")
    team.maintain()
    assert team.audit() == before


def test_restore_to_an_entry(team):
    repo = team.founder(pushes=4)

    gitwal("restore", team.url, "main", "--to", "2")

    assert team.audit() == {MAIN: repo.id("main~2")}
    assert "choose from 0 to 5" in complaint(gitwal("restore", team.url, "main", "--to", "9", check=False))
    assert "is the remote's HEAD" in complaint(gitwal("restore", team.url, "main", "--to", "0", check=False))


def test_restore_makes_no_name_conflict_and_never_guesses(team):
    repo = team.founder()
    repo.push("main:a", "main:refs/tags/main")
    repo.push(":a", "refs/heads/main:refs/heads/a/b")

    assert "'refs/heads/a/b' exists" in complaint(gitwal("restore", team.url, "a", check=False))
    assert "both a branch and a tag" in complaint(gitwal("restore", team.url, "main", check=False))


def test_the_log_tells_who_changed_what(team):
    repo = team.founder(pushes=2)
    repo.push("main:side")
    gitwal("protect", team.url, "main")
    gitwal("delete-branch", team.url, "side")

    log = gitwal_json("log", cwd=repo.path)
    assert [(entry["sequence"], entry["action"]) for entry in log] == list(
        zip(range(5, 0, -1), ["delete-branch", "protect", "push", "push", "push"], strict=True)
    )
    assert log[3]["changes"] == [{"ref": MAIN, "old": repo.id("main~1"), "new": repo.id()}]
    assert [entry["sequence"] for entry in gitwal_json("log", team.url, "side")] == [5, 3]
    assert f"Test <test@example.invalid>\n    {SIDE}: {repo.id()[:12]} -> (none)\n" in gitwal("log", team.url).stdout


@pytest.mark.parametrize("pattern", ["release/1", "release/*", "refs/heads/rel*", "*"])
def test_a_protected_ref_only_moves_forward(team, pattern):
    repo = team.founder(pushes=2)
    repo.push("main:release/1")
    gitwal("protect", team.url, pattern)
    lease = f"--force-with-lease=release/1:{repo.id()}"

    for refspecs in (["+main~1:release/1"], [lease, "main~1:release/1"], [":release/1"]):
        assert "protected" in repo.attempt("push", "origin", *refspecs).stderr
    tip = repo.commit()
    repo.push("+main:release/1")
    for command in ("delete-branch", "restore"):
        assert "is protected" in complaint(gitwal(command, team.url, "release/1", check=False))
    assert remote_refs(team.url)["refs/heads/release/1"] == tip

    gitwal("unprotect", team.url, pattern)
    repo.push(":release/1")


def test_protection_is_checked_at_the_swap(team):
    repo = team.founder(pushes=2)
    repo.pre_push("gitwal protect origin main")

    assert "protected" in repo.attempt("push", "origin", "+main~1:main").stderr
    assert remote_refs(team.url) == {MAIN: repo.id()}


def test_a_protected_branch_can_be_restored_forward(team):
    repo = team.founder(pushes=3)
    repo.push("+main~2:main")
    gitwal("protect", team.url, "main")

    assert gitwal_json("restore", team.url, "main")["new"] == repo.id()


def test_a_push_past_the_quota_is_refused_before_it_uploads(team):
    repo = team.founder()
    assert gitwal_json("quota", team.url, "100k")["quota"] == 102400
    repo.git("switch", "-qc", "side")
    repo.commit_and_push({"a": noise(60_000)})
    repo.git("switch", "-q", "main")
    repo.commit({"b": noise(60_000, seed=1)})

    refusal = repo.attempt("push", "origin", "main", "main~1:refs/heads/free").stderr
    assert "over quota" in refusal and "[new branch]" in refusal
    assert team.stored_bytes() < 70_000

    repo.push(":side")
    packchain.gc(team.url, grace_hours=0)
    repo.push("main")
    assert "Quota: none" in gitwal("quota", team.url, "none").stdout


def test_the_quota_is_checked_at_the_swap(team):
    repo = team.founder()
    before = remote_refs(team.url)
    repo.commit({"a": noise(60_000)})
    repo.pre_push("gitwal quota origin 10k")

    assert "over quota" in repo.attempt("push", "origin", "main").stderr
    assert remote_refs(team.url) == before


def test_head_moves_only_to_a_branch_and_is_never_deleted(team):
    team.founder().push("main:side", "main:refs/tags/v1")

    assert "no ref" in complaint(gitwal("set-head", team.url, "v1", check=False))
    assert "is the remote's HEAD" in complaint(gitwal("delete-branch", team.url, "main", check=False))
    gitwal("set-head", team.url, "side")
    gitwal("delete-branch", team.url, "main")

    assert team.clone().git("branch", "--show-current") == "side"


def test_protect_says_what_a_pattern_matches_and_warns_of_none(team):
    team.founder().push("main:release/1", "main:refs/tags/release/2")

    matching = gitwal("protect", team.url, "release/*")

    assert "'release/*' matches 2 refs today: refs/heads/release/1, refs/tags/release/2" in matching.stdout
    assert matching.stderr == ""
    assert "matches no ref today; did you mean 'main'?" in gitwal("protect", team.url, "upstream/main").stderr
    with pytest.warns(packchain.GitwalWarning, match="'mian' matches no ref today"):
        assert packchain.protect(team.url, "mian").matched == ()


def test_a_name_that_is_a_branch_and_a_tag_is_read_as_in_git_with_a_warning(team):
    repo = team.founder(files={"file": "tagged"})
    repo.commit({"file": "newer"})
    repo.push("main:refs/heads/x", "main~1:refs/tags/x")

    read = gitwal("cat", team.url, "x:file")

    assert (read.stdout, read.stderr) == ("tagged", "warning: 'x' is ambiguous, and is taken for refs/tags/x\n")


@pytest.mark.parametrize("command", ["log", "restore"])
def test_gc_that_folds_the_log_anew_during_a_walk_hides_no_entry(team, command):
    repo = team.founder()
    first = repo.id()
    repo.commit_and_push()
    packchain.gc(team.url, grace_hours=0)
    repo.commit_and_push()
    session = team.session()
    read = session.store.read
    (fold,) = team.of_kind("history")

    def read_after_gc(id):
        if id == fold.name and fold.exists():
            packchain.gc(team.url, grace_hours=0)
        return read(id)

    session.store.read = read_after_gc
    if command == "log":
        assert [entry.sequence for entry in read_log(session)] == [3, 2, 1]
    else:
        assert restore(session, "main", to=1).new == first
    assert not fold.exists()
