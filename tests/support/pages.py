"""Asking for pages over plain HTTP, and taking them apart."""

import base64
import http.client
import subprocess
from contextlib import closing, contextmanager
from html.parser import HTMLParser
from urllib.parse import urlsplit

from tests.support.services import eventually

_TAGS = """
    html head meta title link body header nav main aside section article div span p a b bdi time h1 h2 h3 h4 h5 h6
    ul ol li dl dt dd pre code table thead tbody tr th td details summary svg path rect img em strong s br hr blockquote
"""
_ATTRIBUTES = """
    lang charset name content rel href src alt title id class role tabindex open datetime start
    viewbox width height d x aria-label aria-hidden aria-current
"""


class Document(HTMLParser):
    """A reply. `text` is what a reader sees of it, with each run of spaces as one."""

    def __init__(self, response):
        super().__init__()
        self.status = response.status
        self.headers = response.headers
        self.body = response.read()
        self.elements = []
        self.commands = []
        self._pieces = []
        self._is_in_command = False
        self.is_html = self.headers["Content-Type"].startswith("text/html")
        if self.is_html:
            self.html = self.body.decode()
            self.feed(self.html)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._is_in_command = ("class", "command") in attributes

    def handle_endtag(self, tag):
        self._is_in_command = False
        if tag in ("td", "dt", "li", "title"):
            self._pieces.append(" ")

    def handle_data(self, data):
        self._pieces.append(data)
        if self._is_in_command:
            self.commands.append(data)

    def values(self, tag, attribute):
        return [found[attribute] for name, found in self.elements if name == tag and attribute in found]

    @property
    def links(self):
        return self.values("a", "href")

    def assert_inert(self):
        """Nothing in it can run, and nothing is loaded from another host."""
        policy = self.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy and "script" not in policy
        assert self.headers["X-Content-Type-Options"] == "nosniff"
        assert self.headers["Referrer-Policy"] == "no-referrer"
        for tag, attributes in self.elements:
            assert tag in _TAGS.split() and attributes.keys() <= set(_ATTRIBUTES.split()), (tag, attributes)
        for url in (*self.values("img", "src"), *self.values("link", "href")):
            assert url.startswith("/") and not url.startswith(("//", "/\\")), url
        for url in self.links:
            assert url.lower().startswith(("/", "#", "?", "http://", "https://", "mailto:")), url


def get_once(port, path, token=None, headers=None, method="GET"):
    headers = dict(headers or {})
    if token:
        headers["Authorization"] = "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request(method, path, headers=headers)
        return Document(connection.getresponse())


def get(port, path, *arguments, **options):
    """Ask as a browser does: again while the page says so. Every page is checked to be inert."""
    replies = []

    def is_final():
        replies.append(get_once(port, path, *arguments, **options))
        if replies[-1].is_html:
            replies[-1].assert_inert()
        return "Refresh" not in replies[-1].headers

    eventually(is_final)
    return replies[-1]


class Browsing:
    """A running `gitwal browse`."""

    def __init__(self, process):
        self.process = process
        self.url = process.stdout.readline().strip()
        self.port = urlsplit(self.url).port
        self.root = urlsplit(self.url).path

    def get(self, path="", **options):
        return get(self.port, self.root + path, **options)


@contextmanager
def browsing(*arguments, cwd=None):
    """Run `gitwal browse` for the block. Afterwards `errors` holds what it wrote to stderr."""
    command = ["gitwal", "browse", *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            running = Browsing(process)
            yield running
        finally:
            process.terminate()
            errors = process.stderr.read()
    assert "Traceback" not in errors, errors
    running.errors = errors
