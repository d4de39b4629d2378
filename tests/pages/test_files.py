"""Folders, files and raw files."""

import http.client
from urllib.parse import quote, urljoin

import pytest

from packchain.pages import limits
from packchain.pages.highlighting import Code, highlight
from tests.pages.samples import FILES, HOSTILE, ODD_BRANCHES, ODD_NAMES, PNG, SUBMODULE_ID
from tests.support.git import noise


def test_the_front_page_has_the_files_the_readme_and_how_to_clone(site):
    page = site.get("/app/")
    assert page.status == 200
    assert page.commands == [f"git clone http://127.0.0.1:{site.gateway.port}/app"]
    assert page.links.index("/app/-/tree/main/src") < page.links.index("/app/-/blob/main/README.md")
    assert '<h1 id="md-the-app">The <em>app</em></h1>' in page.html
    assert "/app/" in site.get("/").links


def test_the_url_that_git_clones_leads_a_browser_to_the_pages(site):
    assert site.get("/app").headers["Location"] == "/app/"
    assert site.get("/app.git/").status == 200
    assert site.get("/app/-/blob/main/src").headers["Location"] == "/app/-/tree/main/src"
    assert site.get("/app/-/tree/main/empty").headers["Location"] == "/app/-/blob/main/empty"


def test_markdown_links_stay_in_the_revision_and_load_nothing_from_outside(site):
    page = site.get("/app/")
    assert HOSTILE in page.text
    assert "[a](javascript:alert(1))" in page.text
    assert page.values("img", "src") == ["/app/-/raw/main/logo.png", "/app/-/raw/main/drawing.svg"]
    assert {
        "/app/-/blob/main/docs/guide.md#md-set-up",
        "/app/-/blob/main/src/main.py#L2",
        "#md-the-app",
        "https://example.invalid/x.png",
        "https://example.invalid/ci",
    } <= set(page.links)
    assert '<th class="align-right">' in page.html
    assert '<span class="keyword">return</span>' in page.html

    guide = site.get("/app/-/blob/refs/tags/v1.10/docs/guide.md")
    assert guide.values("h2", "id") == ["md-set-up", "md-set-up-1"]
    assert guide.values("img", "src") == ["/app/-/raw/refs/tags/v1.10/logo.png"]
    assert "1 ## Set-up" in site.get("/app/-/blob/refs/tags/v1.10/docs/guide.md?plain=1").text


def test_a_file_is_highlighted_and_each_line_has_a_link(site):
    page = site.get("/app/-/blob/main/src/main.py")
    assert page.values("tr", "id") == ["L1", "L2", "L3", "L4"]
    assert {"#L4", f"/app/-/blob/{site.repo.id()}/src/main.py"} <= set(page.links)
    assert '<span class="function">new</span>' in page.html
    assert HOSTILE in page.text
    assert '<span class="keyword">import</span>' in site.get("/app/-/blob/main/script").html


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("blob/main/data.bin", "This is a binary file"),
        ("blob/main/empty", "This file is empty"),
        ("blob/main/latin.txt", "1 café 2 thé"),
        ("blob/main/wide.txt", "1 wide ✓"),
        ("blob/main/link.md", "symbolic link Permalink Raw 1 README.md"),
        ("blob/main/page.html", HOSTILE),
        ("blob/main/drawing.svg?plain=1", "<script>"),
        ("tree/main/vendor", SUBMODULE_ID),
        ("blob/a-blob", "def new"),
        ("tree/a-tree", "main.py"),
        ("blob/main~1/src/main.py", "def old"),
        ("blob/HEAD%5E/src/main.py", "def old"),
        ("blob/feature/x~0/src/main.py", "def old"),
    ],
)
def test_each_kind_of_file_gets_a_sensible_page(site, path, expected):
    page = site.get(f"/app/-/{path}")
    assert (page.status, expected in page.text) == (200, True), page.text


@pytest.mark.parametrize(
    ("name", "content_type", "disposition"),
    [
        ("page.html", "text/plain; charset=utf-8", "inline"),
        ("drawing.svg", "image/svg+xml", "attachment"),
        ("logo.png", "image/png", "inline"),
        ("data.bin", "application/octet-stream", "attachment"),
        ("empty", "text/plain; charset=utf-8", "inline"),
    ],
)
def test_a_raw_file_is_exact_and_never_a_page_of_this_origin(site, name, content_type, disposition):
    reply = site.get(f"/app/-/raw/main/{name}")
    assert reply.body == (site.repo.path / name).read_bytes()
    assert reply.headers["Content-Type"] == content_type
    assert reply.headers["Content-Disposition"].startswith(disposition)
    assert "sandbox" in reply.headers["Content-Security-Policy"].split("; ")
    reply.assert_inert()


def test_every_link_leads_to_a_page_and_every_odd_name_to_its_file(site):
    waiting = ["/app/-/tree/main/odd"]
    seen = set(waiting)
    contents = set()
    while waiting:
        path = waiting.pop()
        page = site.get(path)
        assert page.status == 200, path
        assert "\u202e" not in page.text
        if path.startswith("/app/-/raw/"):
            contents.add(page.body.decode())
        elif path.startswith("/app/-/commits/"):
            assert f"/app/-/commit/{site.repo.id()}" in page.links, path
        links = {urljoin(path, link).partition("#")[0] for link in page.links}
        waiting += [link for link in links - seen if "/main/odd" in link and "/refs/heads/" not in link]
        seen |= links
    assert contents == {FILES[f"odd/{name}"] for name in ODD_NAMES}


def test_each_ref_is_listed_with_a_link_that_means_just_that_ref(site):
    page = site.get("/app/-/refs")
    assert "main default" in page.text
    assert page.text.index("v1.10") < page.text.rindex("v1.9") < page.text.index("refs/notes/x")
    trees = [link for link in page.links if link.startswith("/app/-/tree/") and "/a-" not in link]
    versions = [site.get(link.replace("/tree/", "/raw/", 1) + "/src/main.py").body[:7] for link in trees]
    assert versions == [b"def new", *[b"def old"] * len(ODD_BRANCHES), b"def new", b"def old", b"def new"]


@pytest.mark.parametrize(
    "path",
    [
        "/nothing/",
        f"/{quote(HOSTILE)}/-/refs",
        "/app/-/tree/nothing",
        "/app/-/tree/main/nothing",
        "/app/-/tree/main/empty/beneath",
        "/app/-/tree/main~9",
        "/app/-/tree/main@%7B1%7D",
        "/app/-/raw/main/../../../state.yaml",
        "/app/-/raw/main/vendor/file",
        "/app/-/blob/main/%00%ff",
        "/app/-/commits/--all",
        "/app/-/commits/main/../x",
        "/app/-/commits/main/%00",
        "/app/-/commits/a-blob",
        "/app/-/commit/" + "0" * 40,
        "/app/-/commit/" + "0" * 64,
        "/app/-/commit/main/src",
        "/app/-/refs?page=2",
        "/app/-/commits/main?page=999999",
        "/app/-/activity?page=2",
    ],
)
def test_a_wrong_address_gets_a_page_that_says_so(site, path):
    page = site.get(path)
    assert (page.status, page.is_html) == (404, True)
    assert str(site.place) not in page.html


def test_pages_only_read(site):
    assert site.get("/app/-/refs", method="POST").status == 405
    assert site.get("/app/-/refs?page=x").status == 400
    head = site.get("/app/-/raw/main/logo.png", method="HEAD")
    assert (head.headers["Content-Length"], head.body) == (str(len(PNG)), b"")


def test_beyond_a_limit_the_page_states_it_and_offers_the_raw_file(remote):
    files = {
        "big.txt": b"x" * (limits.MAX_TEXT_BYTES + 1),
        "long.txt": b"\n" * (limits.MAX_TEXT_LINES + 1),
        "big.png": bytes(limits.MAX_PICTURE_BYTES + 1),
    }
    remote.commit_and_push(
        {
            **files,
            "README.md": "# Title\n" + "x" * limits.MAX_MARKDOWN_BYTES,
            "repeats.md": f"[a]: /{'x' * 50_000}\n\n" + "[a] " * 200,
            "wide.py": f"def f(): return '{'x' * limits.MAX_HIGHLIGHTED_LINE_LENGTH}'\n",
            **{f"many/{number:04}": "" for number in range(limits.ENTRIES_PER_PAGE + 1)},
        }
    )
    for name, content in files.items():
        page = remote.get(f"-/blob/main/{name}")
        assert "The limit is 1 MiB or 20,000 lines for text, and 10 MiB for a picture" in page.text
        assert f"{remote.root}-/raw/main/{name}" in page.links
        assert remote.get(f"-/raw/main/{name}").body == content
    assert "# Title" in remote.get().text
    assert "its source is shown" in remote.get("-/blob/main/repeats.md").text
    assert 'class="keyword"' not in remote.get("-/blob/main/wide.py").html

    first = remote.get("-/tree/main/many")
    assert "?page=2" in first.links and f"{remote.root}-/blob/main/many/0999" in first.links
    second = remote.get("-/tree/main/many?page=2")
    assert [link for link in second.links if "/blob/" in link] == [f"{remote.root}-/blob/main/many/1000"]

    commit = remote.get("-/commit/main")
    assert "More than 300 files changed" in commit.text
    assert "This file is binary, or larger than 1 MiB" in commit.text
    assert "The limit is 2,000 lines for a file" in commit.text
    assert f"{remote.root}-/raw/{remote.id()}/long.txt" in commit.links


def test_code_that_stalls_pygments_is_shown_plain(monkeypatch):
    monkeypatch.setattr(limits, "HIGHLIGHT_SECONDS", 0.5)
    [lines] = highlight([Code("int " + " \n" * 120_000, file_name="slow.c")])
    assert (lines[0], len(lines)) == ("int  ", 120_000)


@pytest.mark.parametrize("options", ["", "?engine=bundle"])
def test_lfs_content_is_followed(remote, options):
    remote.git("remote", "set-url", "origin", f"gitwal::{remote.folder}{options}")
    remote.git("lfs", "install", "--local")
    remote.git("lfs", "track", "*.png", "*.txt")
    remote.commit_and_push({"logo.png": PNG, "notes.txt": "kept in LFS\n"})
    assert "Git LFS Permalink Raw 1 kept in LFS" in remote.get("-/blob/main/notes.txt").text
    assert remote.get("-/blob/main/logo.png").values("img", "src") == [f"{remote.root}-/raw/main/logo.png"]
    assert remote.get("-/raw/main/logo.png").body == PNG


def test_a_pointer_whose_lfs_file_is_elsewhere_is_shown_as_such(remote):
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'a' * 64}\nsize 5\n"
    remote.commit_and_push({"logo.png": pointer, ".lfsconfig": "[lfs]\nurl = http://127.0.0.1:9/lfs\n"})
    page = remote.get("-/blob/main/logo.png")
    assert "that the remote does not have" in page.text and "oid sha256:aaaa" in page.text


def test_a_raw_file_that_is_damaged_never_arrives_whole(remote):
    remote.commit_and_push({"big.bin": noise(12 << 20)})
    assert len(remote.get("-/raw/main/big.bin").body) == 12 << 20
    chunks = sorted((remote.folder / "objects").iterdir(), key=lambda path: path.stat().st_size)
    chunks[-1].unlink()
    try:
        status = remote.get("-/raw/main/big.bin").status
    except http.client.IncompleteRead:
        status = "broke off"
    assert status in (503, "broke off")
