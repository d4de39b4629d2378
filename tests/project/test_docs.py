"""The README and the docs, followed word for word."""

import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

import packchain
from packchain.formats import limits
from tests.support.git import run
from tests.support.team import Team

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", TOP / "CONTRIBUTING.md", TOP / "SECURITY.md", *sorted((TOP / "docs").glob("*/*.md"))]
ADDRESSES = ("/shared/project", "s3://code/app")


def examples(page):
    """Each block that is to be run: its language, its code, and the output that the page shows for it."""
    block = r"^```(sh|python)\n((?:(?!```).*\n)*)```\n(?:\n```text\n((?:(?!```).*\n)*)```)?"
    return re.findall(block, page.read_text(), re.MULTILINE)


def stores_for(page):
    code = "".join(code for _, code, _ in examples(page))
    if "s3://code/app" in code:
        return ["s3"]
    if "/shared/project" in code:
        return ["directory", "s3"]
    return ["directory"] if code else []


def general(line):
    """A line of output, without what differs from run to run."""
    line = re.sub(r"[\d.]+ (B|KiB|MiB)\b", "SIZE", line)
    line = re.sub(r"\bage1\S+|\b[0-9a-f]{7,}\b|<\S+@\S+>|\S+@\S+", "ID", line)
    line = re.sub(r"\d+ objects|[\d-]{10} [\d:]{8} \+0000", "N", line)
    return " ".join(line.split())


def assert_shows(expected, output):
    remaining = map(general, output.splitlines())
    for line in expected.splitlines():
        assert general(line) in remaining, f"the manual shows {line!r}, and the output was:\n{output}"


@pytest.mark.parametrize(
    ("page", "store"),
    [pytest.param(page, store, id=f"{page.stem}-{store}") for page in PAGES for store in stores_for(page)],
)
def test_the_examples_run_and_print_what_is_shown(page, store, tmp_path, home, request):
    address = request.getfixturevalue("s3").url if store == "s3" else str(tmp_path / "project")
    run("git", "config", "--global", "user.name", "You")
    team = Team(tmp_path, address)
    repo = team.repo()
    repo.commit({"README.md": "Hello\n"})
    if page.stem != "s3":
        repo.push()

    def localized(text):
        return re.sub("|".join(ADDRESSES), address, text).replace("/home/you", str(home))

    folder = home if page.stem in ("README", "start") else repo.path
    for language, code, expected in examples(page):
        if language == "sh":
            script = f"exec 2>&1\n{localized(code)}\npwd >{tmp_path}/folder"
            result = run("bash", "-e", "-c", script, cwd=folder, env={"TMPDIR": str(tmp_path)}, check=False)
            assert result.returncode == 0 and "Traceback" not in result.stdout, result.stdout
            folder = (tmp_path / "folder").read_text().strip()
        else:
            result = run(sys.executable, "-c", localized(code), cwd=folder)
        assert_shows(localized(expected), result.stdout)
    assert team.audit()["refs/heads/main"] == repo.id("main")


def test_the_crontab_line_of_getting_started_runs_from_cron(home):
    (line,) = re.findall(r"```crontab\n(?:\S+ ){5}(.*)", (TOP / "docs/guides/start.md").read_text())
    (home / ".local/bin").mkdir(parents=True)
    (home / ".local/bin/gitwal").symlink_to(shutil.which("gitwal"))
    packchain.init(home / "remotes/notes")
    Team(home, home / "remotes/notes").founder()

    result = run("env", "-i", f"HOME={home}", "PATH=/usr/bin:/bin", "sh", "-c", line)

    assert result.stdout == result.stderr == ""


def test_the_ci_job_clones_an_encrypted_remote(s3, tmp_path, home):
    (workflow,) = re.findall(r"```yaml\n(.*?)```", (TOP / "docs/guides/ci.md").read_text(), re.DOTALL)
    step = yaml.safe_load(workflow)["jobs"]["test"]["steps"][2]
    packchain.keygen(home / "me.key", personal=True)
    repo = Team(tmp_path, s3.url).repo()
    repo.commit({"Makefile": "test:\n"})
    repo.run("push", "origin", "main", env={"GITWAL_KEY_FILE": str(home / "me.key")})
    added = packchain.key_add(s3.url, "ci", packchain.keygen(home / "ci.key", personal=True), key_file=home / "me.key")
    secrets = {"GITWAL_KEY": (home / "ci.key").read_text(), "GITWAL_KEY_FINGERPRINT": added.fingerprint}
    assert secrets.keys() <= step["env"].keys()

    run("bash", "-ec", step["run"].replace("s3://code/app", s3.url), env=secrets)

    assert (home / "app/Makefile").exists()


def test_only_the_upgrade_page_tells_users_of_older_releases():
    for_users = [page for page in PAGES if page.parent.name != "internals"]
    naming = {page.stem for page in for_users if re.search(r"\b1\.[01]\.0\b", page.read_text())}
    assert naming == {"upgrading", "tested"}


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
