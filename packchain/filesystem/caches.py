"""Making fsspec's `simplecache` and `filecache` tell one revision's file from another's.

Those caches know a file by its path alone, and one path has other content in each revision and each remote. They
offer the file system beneath them no way to add to that key. So the file system finds the cache that is calling it
on the stack, and wraps the two private attributes through which all the cache's lookups go.
"""

import copyreg
import os
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, Protocol

from fsspec.implementations.cache_mapper import HashCacheMapper
from fsspec.implementations.cached import CachingFileSystem, WholeFileCacheFileSystem

from packchain.errors import StoreUnavailable, warn
from packchain.stores.backends.private_api import require_private
from packchain.text import printable

from .call_stack import calling_frames
from .options import GITWAL_OPTIONS
from .urls import split_url


class Target(Protocol):
    """What a cache's wrappers need of the file system beneath them."""

    protocol: str

    def info(self, path: str) -> dict[str, Any]: ...

    def _expect_push(self) -> None: ...


def key_calling_caches_by_content(target: Target) -> list["ContentMapper"]:
    """Make each cache that is now calling `target`, or creating it, keep files by their content. Safe to repeat."""
    mappers = []
    for cache in _calling_caches(target):
        _key_by_content(cache, target)
        mappers.append(cache._mapper)
    return mappers


def _calling_caches(target: Target) -> Iterator[Any]:
    """Yield the cache directly over `target`, then any cache directly over that one."""
    beneath: Any = target
    for frame in calling_frames():
        if frame.f_globals.get("__name__") == CachingFileSystem.__module__:
            caller = frame.f_locals.get("self")
            if isinstance(caller, CachingFileSystem) and _is_directly_over(caller, beneath):
                yield caller
                beneath = caller


def _is_directly_over(cache: Any, beneath: Any) -> bool:
    if cache is beneath:
        return False
    if hasattr(cache, "fs"):
        return cache.fs is beneath
    # The cache is still being constructed, and is creating the file system that it will read from.
    return bool(cache.target_protocol == type(beneath).protocol)


def _key_by_content(cache: Any, target: Target) -> None:
    if not isinstance(cache, WholeFileCacheFileSystem):
        raise ValueError("blockcache cannot read gitwal files, which git compresses whole; use filecache")
    require_private(cache, "_mapper", "_metadata", library="fsspec")
    if isinstance(cache._mapper, ContentMapper):
        return
    require_private(cache._metadata, "check_file", "update_file", "pop_file", library="fsspec")
    cache._mapper = ContentMapper(cache, target)
    cache._metadata = _ContentMetadata(cache._metadata, cache._mapper)
    copyreg.pickle(type(cache), _reduce_cache)


class ContentMapper:
    """Names a file in a cache's folder: the blob's id and size, then the name that the cache would have chosen.

    The size tells an LFS file from its pointer, which is what a remote without LFS files gives for the same blob.
    """

    def __init__(self, cache: Any, target: Target) -> None:
        self.target = target
        self._cache = cache
        self._original = cache._mapper

    def __call__(self, path: str) -> str:
        self._warn_of_misplaced_options()
        info = self.target.info(path)
        content = f"{info['id']}-{info['size']}"
        name = self._original(split_url(path)[1])
        if isinstance(self._original, HashCacheMapper):
            return f"{content}-{name}"
        # The user has asked for the file's own name, as with `same_names`.
        os.makedirs(os.path.join(self._cache.storage[-1], content), exist_ok=True)
        return os.path.join(content, name)

    def verify_download(self, path: str, destination: object) -> None:
        """Discard a download into the cache if a push came between the choice of its name and the download."""
        folder = os.path.join(self._cache.storage[-1], "")
        if isinstance(destination, str) and destination.startswith(folder) and destination != folder + self(path):
            os.remove(destination)
            raise StoreUnavailable(f"the copy of '{printable(path)}' was cached under an outdated name; read it again")

    def _warn_of_misplaced_options(self) -> None:
        """In a chain of URLs, fsspec gives plain options to the first file system, and a cache ignores ours."""
        for name in GITWAL_OPTIONS:
            if name in self._cache.storage_options:
                warn(f"the cache ignores the option '{name}'; after `::`, give it as gitwal={{'{name}': ...}}")


class _ContentMetadata:
    """Wraps the index of a `filecache`, so that it lists files by the mapper's names and not by their paths."""

    def __init__(self, metadata: Any, mapper: ContentMapper) -> None:
        self._metadata = metadata
        self._mapper = mapper

    def __getattr__(self, name: str) -> Any:
        return getattr(self._metadata, name)

    def check_file(self, path: str, cache: Any) -> Any:
        if cache.check_files:
            self._mapper.target._expect_push()
        # The name changes with the content, so only the age is left for fsspec to check.
        return self._metadata.check_file(self._mapper(path), SimpleNamespace(check_files=False, expiry=cache.expiry))

    def update_file(self, path: str, detail: dict[str, Any]) -> None:
        self._metadata.update_file(detail["fn"], detail)

    def pop_file(self, path: str) -> Any:
        return self._metadata.pop_file(self._mapper(path))


def _reduce_cache(cache: Any) -> Any:
    """Pickle a cache. Fsspec would keep only the options of the file system beneath it, and so lose the commit."""
    if not isinstance(cache._mapper, ContentMapper):
        return cache.__reduce__()
    options = {name: value for name, value in cache.storage_options.items() if not name.startswith("target_")}
    options.update(fs=cache.fs, skip_instance_cache=True)
    return partial(_unpickle_cache, type(cache), cache._mapper.target, options), ()


def _unpickle_cache(cache_class: type, target: Target, options: dict[str, Any]) -> Any:
    cache = cache_class(**options)
    _key_by_content(cache, target)
    return cache
