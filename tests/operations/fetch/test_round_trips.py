"""Reads that are made early or together, so that a clone waits for fewer round trips."""

import subprocess

from tests.support.git import noise
from tests.support.services import eventually


def test_a_first_contact_reads_the_manifest_before_git_asks_and_only_once(team, tmp_path, monkeypatch):
    tip = team.founder().id()
    read = f"read {team.state().refs['refs/heads/main'].chain[:12]}"
    repo = team.repo()
    trace = tmp_path / "trace"
    trace.touch()
    monkeypatch.setenv("GITWAL_TRACE", str(trace))
    monkeypatch.setenv("GIT_DIR", str(repo.path / ".git"))

    command = ["git-remote-gitwal", "origin", str(team.folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as helper:
        helper.stdin.write("list\n")
        eventually(lambda: read in trace.read_text())
        helper.communicate(f"fetch {tip} refs/heads/main\n\n")

    assert trace.read_text().count(read) == 1
    assert repo.has(tip)


def test_a_first_checkout_reads_its_chunks_together(team):
    """The last push is a delta on one chunk. To find its type, that chunk would be read before the others."""
    files = {f"file{number}": noise(10_000, number) for number in range(60)}
    repo = team.founder(files=files)
    repo.commit_and_push({"file0": files["file0"] + b"more"})
    clone = team.clone("--filter=blob:none", "--no-checkout")

    said = clone.run("checkout", "main", env={"GITWAL_TRACE": "1"}).stderr

    before_choice, _, after_choice = said.partition("fetch by single objects")
    assert before_choice.count("(128.") >= 4 and "trace: read" not in after_choice
    assert all((clone.path / name).read_bytes() == (repo.path / name).read_bytes() for name in files)
