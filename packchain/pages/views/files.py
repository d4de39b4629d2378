"""A remote's front page, its folders and its files."""

import posixpath
import stat
from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup

from packchain.errors import RemoteDamaged
from packchain.formats.git_objects import TreeItem
from packchain.gateway.exchange import Reply
from packchain.text import to_text

from .. import limits
from ..contents import SVG_TYPE, FileContent, decode_text, is_binary, is_markdown, open_file, picture_type
from ..highlighting import Code, highlight
from ..markdown import MarkdownRenderer
from ..page import RemotePage
from ..ref_names import Revision

# In lower case, and in the order of preference.
_README_NAMES = ("readme.md", "readme.markdown", "readme", "readme.txt", "readme.rst", "readme.adoc")


class Row(NamedTuple):
    """One entry of a folder."""

    name: str
    kind: str
    """`folder`, `file`, `link` or `submodule`."""
    id: str
    url: str


class Display(NamedTuple):
    """How a file's content is shown."""

    kind: str
    """`code`, `markdown` or `picture`; or else why it is not shown: `empty`, `binary`, `large` or `damaged`."""
    lines: Sequence[Markup] = ()
    html: Markup = Markup()
    encoding: str = "UTF-8"


class Readme(NamedTuple):
    """The file that is shown beneath a folder's entries."""

    name: str
    url: str
    display: Display


def redirect_to_front(page: RemotePage) -> Reply:
    """Lead from the URL that git clones, which has no slash at its end, to the remote's pages."""
    return page.redirect(page.urls.front)


def front(page: RemotePage) -> Reply:
    return tree(page) if page.state.refs else page.render("empty.html")


def tree(page: RemotePage) -> Reply:
    """Show a folder, with its README. The address of a file leads on to that file's page."""
    revision, path = page.target()
    entry = page.reader.entry(revision, path)
    if entry.type == "blob":
        return page.redirect(page.urls.at("blob", revision, path))
    if entry.type == "commit":
        return page.render("submodule.html", path=path, id=entry.id)

    entries = sorted(page.reader.tree(revision, entry.id), key=lambda entry: entry.type == "blob")
    shown = page.slice_of(entries, limits.ENTRIES_PER_PAGE)
    return page.render(
        "tree.html",
        path=path,
        commit=page.reader.commit(revision),
        entries=shown,
        total=len(entries),
        rows=[_row(page, revision, path, entry) for entry in shown.items],
        readme=_readme(page, revision, path, entries) if shown.number == 1 else None,
    )


def blob(page: RemotePage) -> Reply:
    """Show a file. With `?plain=1`, Markdown and SVG are shown as their source."""
    revision, path = page.target()
    entry = page.reader.entry(revision, path)
    if entry.type != "blob":
        return page.redirect(page.urls.at("tree", revision, path))

    content = open_file(page, revision, entry.id)
    is_link = stat.S_ISLNK(entry.mode)
    is_ordinary = not is_link and not content.lacks_lfs_file
    has_two_forms = is_ordinary and (is_markdown(path) or picture_type(path) == SVG_TYPE)
    wants_source = has_two_forms and page.context.request.parameter("plain") is not None
    # A link's target or an LFS pointer is plain text, whatever the file's name says.
    display = _display(page, revision, path if is_ordinary else "", content, as_source=wants_source)
    return page.render(
        "blob.html",
        path=path,
        commit=page.reader.commit(revision),
        content=content,
        display=display,
        is_link=is_link,
        is_executable=bool(entry.mode & stat.S_IXUSR),
        has_two_forms=has_two_forms,
        wants_source=wants_source,
    )


def _row(page: RemotePage, revision: Revision, folder: str, entry: TreeItem) -> Row:
    name = to_text(entry.name)
    path = f"{folder}/{name}" if folder else name
    if entry.type == "blob":
        kind = "link" if stat.S_ISLNK(entry.mode) else "file"
        return Row(name, kind, entry.id, page.urls.at("blob", revision, path))
    kind = "folder" if entry.type == "tree" else "submodule"
    return Row(name, kind, entry.id, page.urls.at("tree", revision, path))


def _readme(page: RemotePage, revision: Revision, folder: str, entries: Sequence[TreeItem]) -> Readme | None:
    files = {to_text(entry.name).lower(): entry for entry in entries if stat.S_ISREG(entry.mode)}
    entry = next((files[name] for name in _README_NAMES if name in files), None)
    if entry is None:
        return None
    name = to_text(entry.name)
    path = posixpath.join(folder, name)
    try:
        display = _display(page, revision, path, open_file(page, revision, entry.id), as_source=False)
    except RemoteDamaged as error:  # The folder's entries are still worth showing.
        page.context.request.note_failure(error)
        display = Display("damaged")
    return Readme(name, page.urls.at("blob", revision, path), display)


def _display(page: RemotePage, revision: Revision, path: str, content: FileContent, *, as_source: bool) -> Display:
    """Decide how to show a file, and read it only if its text is needed."""
    if content.size == 0:
        return Display("empty")
    if picture_type(path) and not as_source:
        return Display("picture" if content.size <= limits.MAX_PICTURE_BYTES else "large")
    if content.size > limits.MAX_TEXT_BYTES:
        return Display("large")

    data = b"".join(content.pieces)
    if is_binary(data):
        return Display("binary")
    text, encoding = decode_text(data)
    if text.removesuffix("\n").count("\n") >= limits.MAX_TEXT_LINES:
        return Display("large")
    if is_markdown(path) and not as_source and content.size <= limits.MAX_MARKDOWN_BYTES:
        html = MarkdownRenderer(page.urls, revision, path).render(text)
        if html is not None:
            return Display("markdown", html=html, encoding=encoding)
    [lines] = highlight([Code(text, file_name=posixpath.basename(path))])
    return Display("code", lines=lines, encoding=encoding)
