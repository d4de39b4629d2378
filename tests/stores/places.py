"""The stores that the conformance suite runs on. To add one, write a function and list it at the end."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import packchain
from packchain.key_source import KeyKind, KeySource
from packchain.stores.backends.cloud.connect import upload_file
from packchain.stores.backends.directory.local import LocalFolder
from packchain.stores.backends.directory.store import DirectoryStore
from packchain.stores.backends.memory import MemoryStore
from packchain.stores.interface import Store
from packchain.stores.keys.access import KeyAccess
from packchain.stores.location import parse_url
from packchain.stores.stack import open_backend
from packchain.stores.wrappers.disk_cache import CachingStore
from packchain.stores.wrappers.encryption import EncryptingStore
from packchain.stores.wrappers.parallel import ParallelStore
from packchain.stores.wrappers.retrying_store import RetryingStore
from tests.support.static_server import StaticServer


@dataclass
class Place:
    """One empty remote. The suite assumes nothing about ids, and reads sizes from `open_bare`."""

    open: Callable[[], Store]
    """Gives a new client of the store under test."""
    open_bare: Callable[[], Store]
    """The same without its wrappers."""
    plant: Callable[[str, bytes], None]
    """Puts bytes at a path beneath the remote, behind the store's back."""
    open_writer: Callable[[], Store] | None = None
    """Fills a store that is read-only."""


def memory(request):
    store = MemoryStore()

    def plant(path, data):
        if (name := path.removeprefix("objects/")) in store.objects:
            store.objects[name] = data

    return Place(lambda: store, lambda: store, plant)


def directory(request):
    root = request.getfixturevalue("tmp_path") / "remote"

    def plant(path, data):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(data)

    def open():
        return DirectoryStore(LocalFolder(str(root)))

    return Place(open, open, plant)


def in_bucket(fixture):
    def build(request):
        # Characters that a URL would have to escape.
        url = request.getfixturevalue(fixture).url + "/Team é/a+b%20#.git"
        scratch = request.getfixturevalue("tmp_path") / "planted"

        def plant(path, data):
            scratch.write_bytes(data)
            upload_file(parse_url(f"{url}/{path}"), str(scratch))

        def open():
            return open_backend(parse_url(url))

        return Place(open, open, plant)

    return build


def over_ssh(request):
    location, cleanup = parse_url(request.getfixturevalue("ssh").url), request.getfixturevalue("cleanup")

    def open():
        return cleanup.enter_context(closing(open_backend(location)))

    return replace(directory(request), open=open)


def in_dropbox(request):
    dropbox = request.getfixturevalue("dropbox")
    location = parse_url(dropbox.url)

    def open():
        return open_backend(location)

    return Place(open, open, lambda path, data: dropbox.server.plant(f"/{location.path}/{path}", data))


def http(request):
    served = directory(request)
    server = request.getfixturevalue("cleanup").enter_context(StaticServer(request.getfixturevalue("tmp_path")))
    location = parse_url(f"{server.url}/remote")
    return replace(served, open=lambda: open_backend(location), open_writer=served.open)


def wrapped(wrap, build=memory):
    """`wrap(store, request)` puts a wrapper around the store of another place."""

    def build_wrapped(request):
        place = build(request)
        return replace(place, open=lambda: wrap(place.open(), request))

    return build_wrapped


def _encrypting(store, request):
    key = request.getfixturevalue("tmp_path") / "key"
    if not key.exists():
        packchain.keygen(key)
    encrypting = EncryptingStore(store, KeyAccess(store.name, lambda: KeySource(KeyKind.FILE, str(key))))
    encrypting.require(True)
    return encrypting


def _caching(store, request):
    return CachingStore(store, str(request.getfixturevalue("tmp_path") / "cache"), 8 << 20)


WRITABLE = {
    "memory": memory,
    "directory": directory,
    "retrying": wrapped(lambda store, _: RetryingStore(store)),
    "parallel": wrapped(lambda store, _: ParallelStore(store, 4)),
    "caching": wrapped(_caching),
    "encrypting": wrapped(_encrypting),
    "s3": in_bucket("s3"),
    "azure": in_bucket("azure"),
    "gcs": in_bucket("gcs"),
    "ssh": over_ssh,
    "dropbox": in_dropbox,
}
READABLE = WRITABLE | {"http": http}
