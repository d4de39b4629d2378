"""Plays each case against a bare repository and against gitwal, and compares what a user sees.

A case is a bash function named `case_*`; steps.sh has its words. No expected value is written down.
"""

import itertools
import os
import re
import shlex
from pathlib import Path

import pytest

import packchain
from tests.support.gateway import Gateway
from tests.support.git import run

FOLDER = Path(__file__).parent
MAINTAIN = "GITWAL_GC_GRACE_HOURS=0 gitwal compact --force --with-gc"
BARE_REMOTE = """
git init -q --bare --object-format="$FORMAT" "${URL#file://}"
for key in uploadpack.allowFilter uploadpack.allowAnySHA1InWant receive.advertisePushOptions; do
  git -C "${URL#file://}" config $key true
done
"""
OTHER_STORES = ("encrypted", "s3", "azure", "ssh", "dropbox")
EVERY_STORE = "PARITY_EVERY_STORE" in os.environ


def cases():
    """Each on a directory. To keep the suite short, the other stores take turns at some of the everyday ones."""
    turns = itertools.cycle([[], *([store] for store in OTHER_STORES), [], []])
    for file in (FOLDER / f"{name}.sh" for name in ("core", "shallow", "corners")):
        for number, case in enumerate(re.findall(r"^case_(\w+)\(\)", file.read_text(), re.MULTILINE)):
            others = OTHER_STORES if EVERY_STORE else () if file.stem == "corners" else next(turns)
            # An empty remote is served as SHA-1, as the protocol settles that before the first push.
            is_served = "sha256" not in case and (EVERY_STORE or number % 3 == 0)
            for store in ("directory", *others, *["gateway"] * is_served):
                yield pytest.param(store, file, case, id=f"{store}-{case}")


def play(root, file, case, url, maintain, setup=""):
    root.mkdir()
    variables = {"URL": url, "MAINTAIN": maintain, "FORMAT": "sha256" if "sha256" in case else "sha1", "ROOT": root}
    script = f'exec 3>"$ROOT/seen"; set -e\n{setup}\n. "$1"; . "$2"; case_{case}; audit'
    run("bash", "-c", script, "bash", FOLDER / "steps.sh", file, cwd=root, env=variables)
    return (root / "seen").read_text(errors="replace").replace(url, "$URL").splitlines()


@pytest.mark.parametrize(("store", "file", "case"), list(cases()))
def test_gitwal_matches_a_bare_repository(store, file, case, tmp_path, request, monkeypatch):
    address = (
        tmp_path / "remote" if store in ("directory", "encrypted", "gateway") else request.getfixturevalue(store).url
    )
    if store == "encrypted":
        packchain.keygen(tmp_path / "key")
        monkeypatch.setenv("GITWAL_KEY_FILE", str(tmp_path / "key"))

    url = f"gitwal::{address}"
    if store == "gateway":
        packchain.init(address)
        gateway = request.getfixturevalue("cleanup").enter_context(
            Gateway(tmp_path, tmp_path, users=tmp_path / "users")
        )
        url = gateway.url()

    expected = play(tmp_path / "git", file, case, f"file://{tmp_path}/bare", "true", BARE_REMOTE)

    assert play(tmp_path / "gitwal", file, case, url, f"{MAINTAIN} {shlex.quote(str(address))}") == expected
    assert packchain.doctor(address).healthy
    assert packchain.quota(address).encrypted == (store == "encrypted")
