"""Shallow and partial clones of a history that is long enough for sections, and for git to do the cutting."""

import os
import shutil

import pytest

import packchain
from gitwal_helper.remote_helper.meter import Meter as ProgressMeter
from packchain import progress
from packchain.formats.segment_header import decode_segment_header
from packchain.git.incoming import index_pack, pack_of
from packchain.git.repository import Repository
from tests.support.certificates import self_signed
from tests.support.git import Repo
from tests.support.history import generate_history
from tests.support.meter import TlsMeter
from tests.support.team import Team

CUTS = [
    ["--depth=1"],
    ["--depth=20"],
    ["--depth=400"],
    ["--depth=400", "--filter=blob:none"],
    ["--depth=400", "--filter=blob:limit=2k"],
    ["--shallow-exclude=v1"],
    ["--filter=blob:none"],
    ["--filter=tree:0"],
    ["--filter=tree:1"],
]


@pytest.fixture
def source(tmp_path):
    repo = generate_history(tmp_path / "history", commits=700, files=60)
    repo.git("config", "uploadpack.allowFilter", "true")
    return repo


def push_in_steps(source, url, **options):
    source.git("push", "-q", url, "main~3:refs/heads/main", "v1", **options)
    for back in (2, 1, 0):
        source.git("push", "-q", url, f"main~{back}:refs/heads/main", **options)
    source.git("push", "-q", url, "--tags", **options)


def haves(repo):
    shallow = repo.path / "shallow"
    objects = repo.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)").split()
    return repo.refs(), set(objects), set(objects) & set(shallow.read_text().split()) if shallow.exists() else set()


@pytest.mark.parametrize("writer", ["this release", "1.0.0"])
def test_each_cut_gets_what_git_would_send(team, source, writer, old_release):
    push_in_steps(source, team.url, env=old_release if writer == "1.0.0" else None)

    for number, cut in enumerate(CUTS):
        native = Repo.clone(f"file://{source.path}", team.root / f"native{number}", "--bare", *cut)
        clone = team.clone("--bare", *cut)
        assert haves(clone) == haves(native), cut
        clone.fsck()


def test_a_long_deepening_gets_what_git_would_send(team, source):
    push_in_steps(source, team.url)
    clones = [
        team.clone("--bare", "--depth=2", "-c", "transfer.fsckObjects=true"),
        Repo.clone(f"file://{source.path}", team.root / "native", "--bare", "--depth=2"),
    ]
    for option in ("--deepen=250", "--depth=500", "--unshallow"):
        for clone in clones:
            clone.git("fetch", "-q", "--no-tags", option, "origin", "main")
        assert haves(clones[0]) == haves(clones[1]), option
        clones[0].fsck()


def test_cut_clones_download_about_what_git_would(tmp_path, source, s3, home):
    meter, team = s3.meter(), Team(tmp_path, s3.url)
    push_in_steps(source, team.url)
    whole = team.stored_bytes()

    for number, (cut, requests) in enumerate((("--filter=blob:none", 14), ("--filter=tree:0", 14), ("--depth=1", 14))):
        native = Repo.clone(f"file://{source.path}", tmp_path / f"native{number}", "--bare", cut)
        shutil.rmtree(home / ".cache", ignore_errors=True)
        meter.take()
        team.clone("--bare", cut)
        traffic = meter.take()
        # The fixed part is the headers of the replies, the last pushes, and the list of the snapshot's objects.
        assert traffic.down <= 1.2 * sum(pack.stat().st_size for pack in native.path.rglob("*.pack")) + 30_000, cut
        assert traffic.requests <= requests, cut

    team.clone("--bare", "--depth=400", env={"GITWAL_CACHE_SIZE": "0"})
    assert meter.take().down <= 1.05 * whole


def test_a_compaction_gives_sections_to_what_1_0_0_stored_and_1_0_0_reads_them(team, source, old_release):
    def sections():
        session = team.session()
        return [session.records.get(path.name, decode_segment_header).sections for path in team.of_kind("table")]

    for back in range(21, -1, -1):
        source.git("push", "-q", team.url, f"main~{back}:refs/heads/main", env=old_release if back == 21 else None)
    assert sections() == [()]

    packchain.compact(team.url)
    packchain.gc(team.url, grace_hours=0)

    assert [{section.type for section in found} for found in sections()] == [{"commit", "tree", "blob"}]
    for cut in ([], ["--depth=1"], ["--filter=blob:none"]):
        assert team.clone(*cut, env=old_release).id() == source.id("main")


def test_over_tls_a_push_opens_its_connections_early_and_reads_no_manifest(tmp_path, s3, monkeypatch):
    with TlsMeter(s3.port, 0, self_signed(tmp_path)) as meter:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"https://127.0.0.1:{meter.port}")
        monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "cert.pem"))
        repo = Team(tmp_path, s3.url).founder(pushes=2)
        meter.take()

        repo.commit_and_push()
        assert meter.take().requests == 7
        repo.git("fetch")
        assert meter.take().requests == 1


def test_progress_goes_on_while_git_packs_and_indexes(tmp_path, source, monkeypatch, capsys):
    """Git is held up at the point where it has printed its progress."""
    real = shutil.which("git")
    (tmp_path / "git").write_text(f'#!/bin/sh\nGIT_PROGRESS_DELAY=0 {real} "$@" || exit\nsleep 0.4\n')
    (tmp_path / "git").chmod(0o755)
    target = Repo.init(tmp_path / "target")
    packer, indexer = Repository.at(str(source.path)), Repository.at(str(target.path))
    indexer.environment = {**indexer.environment, "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)

    index_pack(indexer, pack_of(packer, ["main"], [], None), report=ProgressMeter())

    assert "Resolving deltas: 100%" in capsys.readouterr().err
