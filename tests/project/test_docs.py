"""The README and the docs, followed word for word."""

import re
import sys
from pathlib import Path

import pytest

from packchain.formats import limits
from tests.support.git import run
from tests.support.team import Team

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*/*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("store", ["directory", "s3"])
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_the_examples_run(page, store, tmp_path, request):
    address = request.getfixturevalue("s3").url if store == "s3" else str(tmp_path / "project")
    team = Team(tmp_path, address)
    repo = team.repo()
    repo.commit({"README.md": "Hello\n"})
    if page.name == "README.md":
        repo.git("remote", "remove", "origin")
    else:
        repo.commit_and_push()
    for language, code in examples(page):
        program = ("bash", "-e") if language == "sh" else (sys.executable,)
        run(*program, "-c", code.replace("/shared/project", address), cwd=repo.path)
    assert team.audit()["refs/heads/main"] == repo.id("main")


def test_every_test_that_the_docs_name_exists():
    defined = {name for file in TOP.glob("tests/**/*.py") for name in re.findall(r"def (test_\w+)", file.read_text())}
    named = {name for page in PAGES for name in re.findall(r"`(test_\w+)`", page.read_text())}
    assert named and named <= defined
    assert {page.stem for page in PAGES if "`test_" in page.read_text()} == {"architecture", "format"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    assert page.name == "README.md" or f"({page.relative_to(TOP).as_posix()})" in PAGES[0].read_text()
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_docs_list_every_limit():
    listed = (TOP / "docs/internals/format.md").read_text().partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.startswith("MAX_") and name not in ("MAX_NUMBER", "MAX_TIME"):
            spellings = (f"{value:,}", f"{value / (1 << 20):g} MiB", f"{value / (1 << 30):g} GiB")
            assert any(re.search(rf"(?<![\d,]){words}(?!,?\d)", listed) for words in spellings), name


def test_every_message_that_troubleshooting_quotes_is_one_of_ours():
    source = "".join(file.read_text() for top in ("packchain", "helper") for file in (TOP / top).rglob("*.py"))
    rows = re.findall(r"^\| (`.*?`) \|", (TOP / "docs/guides/troubleshooting.md").read_text(), re.MULTILINE)
    quoted = {part for row in rows for words in re.findall("`(.*?)`", row) for part in words.split(" … ")}
    of_others = {
        "git: 'remote-gitwal' is not a git command",
        "externally-managed-environment",
        "transport 'gitwal' not allowed",
    }
    assert {words for words in quoted if words not in source} == of_others
