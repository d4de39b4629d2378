"""No git setting and no inherited variable may change what is stored or fetched."""

import os
import stat

import pytest

from tests.support.git import Repo, complaint, gitwal, run
from tests.support.history import generate_history

# All that bears on how the plumbing walks, lists, packs or prints, each away from its default.
SETTINGS = """
color.ui=always core.abbrev=4 core.bigFileThreshold=100 core.commitGraph=true core.compression=0
core.deltaBaseCacheLimit=1 core.fsync=all core.looseCompression=9 core.multiPackIndex=true core.packedGitWindowSize=8192
core.quotePath=false core.sharedRepository=all core.useReplaceRefs=true core.warnAmbiguousRefs=true
feature.experimental=true feature.manyFiles=true fetch.unpackLimit=1000000 fetch.writeCommitGraph=true
format.pretty=oneline i18n.logOutputEncoding=UTF-16 log.date=human log.decorate=full log.excludeDecoration=refs
log.showSignature=true pack.allowPackReuse=true pack.depth=4000 pack.indexVersion=1 pack.island=refs/heads/(.*)
pack.packSizeLimit=1m pack.threads=3 pack.useBitmaps=true pack.usePathWalk=true pack.useSparse=true pack.window=0
pack.writeBitmapHashCache=true pack.writeReverseIndex=true pager.rev-list=false repack.useDeltaBaseOffset=false
safe.bareRepository=explicit transfer.hideRefs=refs transfer.unpackLimit=1000000 uploadpack.hideRefs=refs
""".split()  # noqa: SIM905
VARIABLES = {
    "GIT_DEFAULT_HASH": "sha1",
    "GIT_FLUSH": "1",
    "GIT_LITERAL_PATHSPECS": "1",
    "GIT_NAMESPACE": "elsewhere",
    "GIT_PAGER": "false",
    "GIT_REF_PARANOIA": "0",
    "GIT_REPLACE_REF_BASE": "refs/replace/",
    "GIT_TRACE": "2",
    "LANGUAGE": "de",
}


@pytest.fixture
def rewritten(team):
    """A history that its owner views with a part cut out, and with one file for another."""
    repo = generate_history(team.root / "history", commits=520, files=40, lines=20)
    repo.git("remote", "add", "origin", team.url)
    truth = sorted(repo.git("rev-list", "--objects", "--no-object-names", "main").split())
    assert len(truth) > 2100  # So many objects are not checked one by one.
    repo.git("commit-graph", "write", "--reachable")
    repo.git("repack", "-adbq")
    (repo.path / repo.id()).write_text("a file named like a revision")
    (repo.path / ".git/info/grafts").write_text(repo.id("main~400") + "\n")
    repo.git("replace", *repo.git("ls-tree", "-r", "--object-only", "main").split()[:2])
    repo.git("replace", "--graft", "main~1", "main~4")
    return repo, truth


def history_of(repo):
    listing = ("-c", "core.useReplaceRefs=false", "rev-list", "--objects", "--no-object-names", "origin/main")
    return sorted(repo.git(*listing).split())


@pytest.mark.parametrize("given_by", ["a file", "-c", "variables"])
def test_a_push_and_a_fetch_under_every_setting(team, rewritten, given_by, tmp_path):
    repo, truth = rewritten
    follower = team.repo()
    (tmp_path / "shallow").write_text(repo.id("main~100") + "\n")
    options, variables = [], VARIABLES | {"GIT_CONFIG": os.devnull}
    for number, (key, _, value) in enumerate(setting.partition("=") for setting in SETTINGS):
        if given_by == "a file":
            run("git", "config", "--global", key, value)
        elif given_by == "-c":
            options += ["-c", f"{key}={value}"]
        else:
            variables |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
            variables["GIT_CONFIG_COUNT"] = str(number + 1)

    repo.git(*options, "push", "origin", "main", env=variables | {"GIT_SHALLOW_FILE": str(tmp_path / "shallow")})
    follower.git(*options, "fetch", "--depth=2", env=variables)
    follower.git(*options, "fetch", "--unshallow", env=variables)
    assert history_of(follower) == truth

    follower.git("switch", "-q", "main")
    tip = follower.commit()
    follower.git(*options, "push", env=variables)
    repo.git(*options, "fetch", env=variables)
    gitwal("compact", "--force", team.url, env=variables)
    assert repo.id("origin/main") == tip
    assert history_of(team.clone()) == history_of(follower)


@pytest.fixture
def flawed(team):
    repo = team.founder()
    commit = f"tree {repo.id('HEAD^{tree}')}\nauthor Nobody 1 +0000\ncommitter N <n@n> 1 +0000\n\nx\n"
    bad = repo.git("hash-object", "--literally", "-t", "commit", "-w", "--stdin", input=commit)
    repo.push(f"{bad}:refs/heads/bad")
    return bad


@pytest.mark.parametrize("shape", [[], ["--depth=1", "--no-single-branch"], ["--single-branch", "-b", "bad"]])
def test_fsck_settings_work_as_in_git(team, flawed, shape):
    def clone(*settings):
        options = [word for setting in ("fetch.fsckObjects=true", *settings) for word in ("-c", setting)]
        return run("git", *options, "clone", "-q", *shape, team.url, f"clone{len(os.listdir())}", check=False)

    (team.root / "skip").write_text(flawed + "\n")
    assert "missingEmail" in complaint(clone())
    warned = clone("fetch.fsck.missingEmail=warn")
    assert warned.returncode == 0 and f"warning: object {flawed}: missingEmail" in warned.stderr
    skipped = clone(f"fetch.fsck.skipList={team.root / 'skip'}", "fetch.fsck.someFutureCheck=warn")
    assert skipped.returncode == 0 and "skipping the setting fetch.fsck.somefuturecheck" in skipped.stderr


@pytest.mark.parametrize(("shared", "rights"), [("group", 0o040), ("all", 0o044), ("0640", 0o040)])
@pytest.mark.parametrize("fetch", ["--depth=1", "--filter=blob:none", "--no-tags"])
def test_a_shared_clone_stays_open_to_its_group_under_any_umask(team, shared, rights, fetch):
    team.founder(pushes=2)
    clone = Repo.init(team.root / "shared", f"--shared={shared}", origin=team.url)
    before = set((clone.path / ".git").rglob("*"))

    run("sh", "-c", f"umask 077; git -c gitwal.trustIndex=true fetch -q {fetch}", cwd=clone.path)

    written = set((clone.path / ".git").rglob("*")) - before - {clone.path / ".git/FETCH_HEAD"}
    assert any(path.parent.name == "gitwal" for path in written)
    assert {path: stat.S_IMODE(path.stat().st_mode) & 0o044 for path in written} == dict.fromkeys(written, rights)


@pytest.mark.parametrize("name", ["büro", "文档", os.fsdecode(b"caf\xe9")])
def test_any_path_and_name_works_in_a_latin_1_locale(team, name, tmp_path):
    run("localedef", "-f", "ISO-8859-1", "-i", "en_US", tmp_path / "en_US.ISO-8859-1")
    latin_1 = {"env": {"LOCPATH": str(tmp_path), "LC_ALL": "en_US.ISO-8859-1"}}
    url = f"gitwal::{tmp_path}/{name}-remote"
    repo = Repo.init(tmp_path / name, origin=url)
    repo.commit({name: "content"})

    repo.git("push", "origin", "main", f"main:{name}", **latin_1)

    assert Repo.clone(url, tmp_path / f"{name}2", "--depth=1", "-b", name, **latin_1).id() == repo.id()
    assert gitwal("cat", "origin", f"{name}:{name}", cwd=repo.path, **latin_1).stdout == "content"
    script = "import packchain; assert packchain.doctor('origin', from_clone='.').healthy"
    run("python", "-c", script, cwd=repo.path, **latin_1)
