"""Rendering a remote's Markdown. HTML in it is shown as text, and it can load nothing from another host."""

import posixpath
import re
import time
from collections import Counter
from collections.abc import Sequence
from urllib.parse import quote, unquote

from markdown_it import MarkdownIt
from markdown_it.token import Token
from markupsafe import Markup

from . import limits
from .highlighting import Code, highlight
from .ref_names import Revision
from .rendering import visible
from .urls import Urls

# The prefix keeps a heading's id apart from those of the page around it.
_ID_PREFIX = "md-"
_is_external = re.compile("https?:|mailto:|//", re.IGNORECASE).match
_has_scheme = re.compile("[^/?#]*:").match


class _BeyondLimit(Exception):
    """The file takes too long to parse, or would give too much HTML."""


class _Parser(MarkdownIt):
    def validateLink(self, url: str) -> bool:
        """Allow the web, mail and the remote's own files. Any other link stays the text that it was written as."""
        return bool(_is_external(url)) or not _has_scheme(url)


class MarkdownRenderer:
    """Renders one file. Its relative links and pictures lead to the files of the same revision."""

    def __init__(self, urls: Urls, revision: Revision, path: str) -> None:
        self._urls = urls
        self._revision = revision
        self._folder = posixpath.dirname(path)
        self._heading_counts: Counter[str] = Counter()
        self._link_length = 0
        self._deadline = time.thread_time() + limits.MARKDOWN_SECONDS

    def render(self, text: str) -> Markup | None:
        """The file as HTML, or None if it is beyond a limit."""
        try:
            return self._render(text)
        except (_BeyondLimit, RecursionError):
            return None

    def _render(self, text: str) -> Markup:
        parser = _Parser("commonmark", {"html": False})
        parser.enable(["table", "strikethrough"])
        parser.block.ruler.before("table", "deadline", self._check_deadline)
        parser.inline.ruler.before("text", "deadline", self._check_deadline)
        tokens = parser.parse(visible(text))
        for position, token in enumerate(tokens):
            if token.type == "heading_open":
                token.attrSet("id", self._heading_id(tokens[position + 1]))
            elif "style" in token.attrs:
                # A cell's alignment comes as an inline style, which the Content-Security-Policy forbids.
                token.attrs = {"class": f"align-{str(token.attrs['style']).removeprefix('text-align:')}"}
            elif token.children:
                token.children = self._rewrite_links(token.children)
        _highlight_fences(tokens)
        return Markup(parser.renderer.render(tokens, parser.options, {}))

    def _check_deadline(self, *_: object) -> bool:
        """A rule that the parser tries before all others. It never matches."""
        if time.thread_time() > self._deadline:
            raise _BeyondLimit
        return False

    def _count_link(self, token: Token) -> None:
        # A relative link grows by the revision and the folder.
        self._link_length += len(self._revision.name) + len(self._folder)
        self._link_length += sum(len(str(value)) for value in token.attrs.values())
        if self._link_length > limits.MAX_MARKDOWN_LINK_LENGTH:
            raise _BeyondLimit

    def _heading_id(self, heading: Token) -> str:
        """The id that forges give a heading, so that links which were written for them work."""
        words = "".join(child.content for child in heading.children or [])
        slug = re.sub(r"[^\w\- ]", "", words.lower()).replace(" ", "-")
        repeats = self._heading_counts[slug]
        self._heading_counts[slug] += 1
        return f"{_ID_PREFIX}{slug}-{repeats}" if repeats else f"{_ID_PREFIX}{slug}"

    def _rewrite_links(self, tokens: Sequence[Token]) -> list[Token]:
        rewritten = []
        is_in_link = False
        for token in tokens:
            if token.attrs:
                self._count_link(token)
            if token.type in ("link_open", "link_close"):
                is_in_link = token.type == "link_open"
            if token.type == "link_open":
                rewritten.append(self._link(token))
            elif token.type == "image":
                rewritten += self._picture(token, is_in_link)
            else:
                rewritten.append(token)
        return rewritten

    def _link(self, link: Token) -> Token:
        url = str(link.attrs["href"])
        if _is_external(url):
            link.attrSet("rel", "nofollow noreferrer")
        else:
            link.attrSet("href", self._local_url("blob", url))
        return link

    def _picture(self, picture: Token, is_in_link: bool) -> list[Token]:
        """Keep a picture from the remote. One from another host becomes its description, with a link to it."""
        url = str(picture.attrs["src"])
        if not _is_external(url):
            picture.attrSet("src", self._local_url("raw", url))
            return [picture]
        description = Token("text", "", 0, content=picture.content or url)
        if is_in_link:
            return [description]
        return [self._link(Token("link_open", "a", 1, attrs={"href": url})), description, Token("link_close", "a", -1)]

    def _local_url(self, view: str, url: str) -> str:
        """The address of the file that a relative URL names. No number of `..` leads out of the revision."""
        address, _, fragment = url.partition("#")
        is_line = re.fullmatch("L[0-9]+", fragment) is not None
        if fragment and not is_line:
            fragment = quote(_ID_PREFIX + unquote(fragment).lower())
        anchor = f"#{fragment}" if fragment else ""
        path = unquote(address.partition("?")[0], errors="surrogateescape")
        if not path:
            return anchor or "#"
        from_top = posixpath.normpath(posixpath.join("/", self._folder, path)).lstrip("/")
        return self._urls.at(view, self._revision, from_top) + anchor


def _highlight_fences(tokens: Sequence[Token]) -> None:
    """Turn each fenced block of code into finished HTML."""
    fences = [token for token in tokens if token.type == "fence"]
    codes = [Code(fence.content, language=fence.info.strip().partition(" ")[0]) for fence in fences]
    for fence, lines in zip(fences, highlight(codes), strict=True):
        fence.type = "html_block"
        # A plain string, since `Markup` would escape whatever the renderer adds it to.
        fence.content = "<pre><code>" + "\n".join(lines) + "</code></pre>\n"
