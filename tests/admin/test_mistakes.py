"""Ordinary slips with arguments and addresses: each error names what is wrong, and a next step that is right."""

import base64
import json

import pytest

import packchain
from tests.support.git import complaint, gitwal, run
from tests.support.team import Team


def refusal(*words, **options):
    return complaint(gitwal(*words, check=False, **options))


def test_a_misplaced_or_mistyped_remote_is_named(team):
    repo = team.founder(files={"src/file": "text"})
    before = team.files()
    expected = {
        "protect main origin": "swapped; REMOTE comes first, as in `gitwal protect [REMOTE] PATTERN`",
        "cat main:src/file origin": "swapped",
        f"quota 2G {team.folder}": "swapped",
        "log main ../remote": "swapped",
        "restore main 1": "called 'main' here; the command is `gitwal restore [REMOTE] REF`",
        "ls main .": "called 'main' here; the command is `gitwal ls [REMOTE] [REV[:DIR]]`",
        "quota 2 GB": "as one word, like 2GB",
        "log orign main": "did you mean origin?",
        "status orign": "no git remote is called orign; did you mean origin?",
        "gc orign": "did you mean origin?",
        "ls orign/ main": "did you mean origin?",
        "compact main": "name one of this clone's (origin), or leave it out",
        "status ../remot": f"did you mean {team.folder}?",
        "ls ../remote.git": f"did you mean {team.folder}?",
        "status ../remote/objects": f"did you mean {team.folder}?",
        "doctor ../absent": "check the address",
    }

    for line, words in expected.items():
        failure = gitwal(*line.split(), cwd=repo.path, check=False)
        assert words in complaint(failure) and "gitwal init" not in failure.stderr, line
        assert failure.returncode == 3, line
    assert team.files() == before and repo.git("status", "--short") == ""
    assert f"did you mean {team.folder}?" in complaint(run("git", "ls-remote", f"{team.url}.git", check=False))


def test_outside_a_clone_the_advice_is_to_give_an_address(team):
    assert "swapped" in refusal("cat", "main:file", team.folder)  # And no SSH host `main` is contacted.
    assert "give the remote's URL or path" in refusal("quota", "2G")
    failure = gitwal("protect", "--json", "main", team.url, check=False)
    assert json.loads(failure.stdout)["error"]["type"] == "RemoteNotFound"
    assert "`git push` takes a gitwal:: URL" in gitwal("push", check=False).stderr


def test_a_missing_source_is_named_before_a_copy_makes_anything(team):
    repo = team.founder()

    assert "did you mean origin?" in refusal("copy", "orign", "../new/copy", cwd=repo.path)
    assert "the source comes before the target" in refusal("copy", "../new/copy", "origin", cwd=repo.path)
    assert not (team.root / "new").exists()


def test_a_garbled_git_config_is_not_taken_for_a_missing_remote(team):
    repo = team.repo()
    (repo.path / ".git/config").write_text("[gitwal\n")

    assert "bad config line 1" in refusal("status", cwd=repo.path)


@pytest.mark.parametrize("address", ["directory", "s3"], indirect=True)
def test_an_address_above_remotes_points_to_them_and_a_push_there_warns(address, tmp_path):
    packchain.init(f"{address}/team/project")
    repo = Team(tmp_path, address).repo()
    repo.commit()

    for said in (refusal("status", address), complaint(repo.attempt("fetch"))):
        assert f"some lie beneath it (team/project); name one, like {address}/team/project" in said
    assert f"warning: {address} already has remotes beneath it (team/project)" in repo.push("-q", "main").stderr
    repo.commit()
    assert "warning" not in repo.push().stderr


@pytest.mark.parametrize("way", ["init {}", "init {}?engine=bundle", "copy remote {}", "replicate remote {}"])
def test_a_remote_made_among_other_files_draws_a_warning(way, team):
    packchain.init(team.url)
    for folder, name in (("documents", "notes.txt"), ("empty", ".DS_Store")):
        (team.root / folder).mkdir()
        (team.root / folder / name).write_text("kept")

    def warnings(target):
        return gitwal(*way.format(target).split(), "-q", cwd=team.root).stderr

    assert f"{team.root}/documents already has other files (notes.txt)" in warnings("documents")
    assert warnings("documents") == warnings("empty") == ""


def test_a_remote_made_in_a_work_tree_draws_a_warning(team):
    repo = team.repo()

    assert f"inside the work tree {repo.path}" in gitwal("init", "orign", cwd=repo.path).stderr


@pytest.mark.parametrize("address", ["gitwal:/shared/project", "gitwal:s3://bucket/project"])
def test_one_colon_after_gitwal_is_noticed(address):
    with pytest.raises(packchain.InvalidInput, match="write gitwal:: with two colons"):
        packchain.status(address)


def test_a_quota_without_its_unit_is_noticed(team):
    team.founder()

    assert "refuses every push of new data" in gitwal("quota", "-q", team.url, "2").stderr
    assert "refuses every push of new data" in gitwal("quota", team.url, "0.5k").stderr
    assert "5000 has no unit" in gitwal("quota", team.url, "5000").stderr
    assert "add a unit" in refusal("quota", team.url, "0.5") and packchain.quota(team.url).quota == 5000
    assert gitwal("quota", team.url, "2G").stderr == gitwal("quota", team.url, "0").stderr == ""


def test_a_table_holds_long_and_wide_names(team):
    repo = team.founder()
    repo.push("main:feature/" + "long-" * 12 + "name", "main:機能")

    lines = gitwal("status", team.url).stdout.replace("機能", "1234").splitlines()[-3:]

    assert {line.index(repo.id()[:12]) for line in lines} == {len("refs/heads/feature/") + 64 + 2}


@pytest.fixture
def key(team, home):
    """The key of the team's remote, which is not set anywhere."""
    packchain.keygen(home / "team.key")
    packchain.init(team.url, encrypt=True, key_file=home / "team.key")
    return home / "team.key"


def test_a_bad_key_file_is_named_with_the_setting_that_gave_it(key, team, home, monkeypatch):
    repo = team.repo()
    packchain.keygen(home / "other.key")
    (home / "cut.key").write_text(key.read_text()[:60])
    (home / "empty.key").touch()

    assert f"none is set for {team.folder}" in refusal("status", team.url)
    repo.git("config", "gitwal.keyFile", home / "other.key")
    wrong = f"{home}/other.key (from gitwal.keyFile in {repo.path}/.git/config) is the wrong key for {team.folder}"
    assert wrong in refusal("status", cwd=repo.path) and wrong in complaint(repo.attempt("fetch"))
    assert "in git's -c option" in complaint(repo.attempt("-c", "gitwal.keyFile=absent", "fetch"))
    for name, words in {"absent": "its absolute path", "cut.key": "cut short", "empty.key": "it is empty"}.items():
        monkeypatch.setenv("GITWAL_KEY_FILE", name)
        said = refusal("status", team.url)
        assert f"{name} (from GITWAL_KEY_FILE)" in said and words in said and key.read_text()[13:40] not in said
    monkeypatch.setenv("GITWAL_KEY_FILE", str(key))
    assert "absent (from an argument) cannot be read" in refusal("copy", "--to-key-file", "absent", team.url, "new")


def test_of_two_remotes_the_one_at_fault_is_named(key, team, home, monkeypatch):
    packchain.keygen(home / "old.key")
    packchain.init(home / "spare", encrypt=True, key_file=home / "old.key")
    monkeypatch.setenv("GITWAL_KEY_FILE", str(key))
    assert f"is the wrong key for {home}/spare" in refusal("replicate", team.url, "spare")

    (home / "spare/state.yaml").write_text("garbled")
    assert f"the state.yaml of {home}/spare" in refusal("replicate", team.url, "spare")


def test_a_key_in_place_of_its_path_is_never_printed(key, team, monkeypatch):
    whole = key.read_text()
    digits = whole.strip().partition(":")[2]
    raw_base64 = base64.b64encode(bytes.fromhex(digits)).decode()

    for pasted in (whole, digits, digits[:40], base64.b64encode(whole.encode()).decode(), raw_base64):
        monkeypatch.setenv("GITWAL_KEY_FILE", pasted)
        for words in (["status", "-v", "--json", team.url], ["copy", f"--to-key-file={pasted}", team.url, "new"]):
            failure = gitwal(*words, check=False)
            assert "seems to hold a key" in complaint(failure)
            assert pasted[16:32] not in failure.stdout + failure.stderr


@pytest.mark.parametrize(
    ("config_key", "advice"),
    [
        ("gitwal.key-file", "did you mean gitwal.keyFile?"),
        ("gitwal.key", "did you mean gitwal.keyFile?"),
        ("gitwal.endpoint", "goes in gitwal.<prefix>.<option>"),
        ("gitwal./shared.autoMaintain", "it takes no prefix, so set gitwal.autoMaintain"),
        ("gitwal./shared.zip", "a folder takes its options in the URL"),
    ],
)
def test_a_config_key_without_effect_draws_a_warning(config_key, advice, team, home):
    run("git", "config", "--global", config_key, "secret value")

    said = gitwal("init", team.url).stderr

    assert f"warning: {config_key} in {home}/.gitconfig is no setting" in said and advice in said
    assert "secret value" not in said


def test_a_first_push_warns_of_a_mistyped_variable_for_the_key(team, monkeypatch):
    repo = team.repo()
    repo.commit()
    monkeypatch.setenv("GITWAL_KEYFILE", "team.key")
    monkeypatch.setenv("GITWAL_REMOTE", "free for scripts")

    warnings = [line for line in repo.push("-q", "main").stderr.splitlines() if line.startswith("warning:")]

    assert warnings == [
        "warning: GITWAL_KEYFILE is no setting of gitwal, and has no effect; did you mean GITWAL_KEY_FILE?"
    ]


def test_a_bad_value_is_named_with_where_it_was_set(team, home, monkeypatch):
    repo = team.founder()
    run("git", "config", "--global", "gitwal.gcGraceHours", "soon")
    assert f"gitwal.gcGraceHours in {home}/.gitconfig: 'soon' is no grace period" in refusal("gc", team.url)
    run("git", "config", "--global", "gitwal.s3://code.endpont", "http://127.0.0.1:9")
    assert f"gitwal.s3://code.endpont in {home}/.gitconfig: 'endpont' is no option" in refusal("ls", "s3://code/x")

    monkeypatch.setenv("GITWAL_CACHE_SIZE", "big")
    failure = repo.attempt("clone", "--filter=blob:none", team.url, "never")
    assert "GITWAL_CACHE_SIZE: 'big' is not a size" in complaint(failure)
    failure = repo.attempt("clone", "-c", "gitwal.trustIndex=sure", team.url, "never", env={"GITWAL_CACHE_SIZE": ""})
    assert f"gitwal.trustIndex in {repo.path}/never/.git/config is 'sure'" in complaint(failure)


def test_a_remote_is_not_copied_or_exported_onto_itself(team):
    repo = team.founder()
    before = team.files()
    assert "are both" in complaint(gitwal("copy", "origin", team.folder, cwd=repo.path, check=False))
    assert "list of refs" in complaint(gitwal("bundle", team.url, "-o", team.folder / "state.yaml", check=False))
    assert team.files() == before
