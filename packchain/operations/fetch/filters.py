"""The `--filter` of a partial clone."""

import math
from typing import NamedTuple

from packchain.errors import InvalidInput
from packchain.text import parse_size, printable


class Filter(NamedTuple):
    """Which trees and blobs a partial clone leaves out. By default, none."""

    blob_limit: float = math.inf
    """Blobs of this size or more are left out."""
    depth_limit: float = math.inf
    """Trees and blobs this deep or deeper are left out. A commit's root tree is at depth 0."""

    @property
    def types(self) -> tuple[str, ...]:
        """The types of which at least some objects pass."""
        if self.depth_limit == 0:
            return ("commit",)
        if self.depth_limit == 1 or self.blob_limit == 0:
            return ("commit", "tree")
        return ("commit", "tree", "blob")

    @property
    def goes_by_type(self) -> bool:
        """Whether the filter leaves out whole types and nothing else, as `tree:0` and `blob:none` do."""
        return self.depth_limit == 0 or (self.blob_limit == 0 and self.depth_limit == math.inf)


def parse_filter(spec: str | None) -> Filter:
    """Read a filter as git spells it. None is the filter that lets everything pass."""
    if spec is None:
        return Filter()
    if spec == "blob:none":
        return Filter(blob_limit=0)
    if spec.startswith("blob:limit="):
        return Filter(blob_limit=parse_size(spec.removeprefix("blob:limit=")))
    if spec.startswith("tree:"):
        return Filter(depth_limit=parse_size(spec.removeprefix("tree:")))
    if spec.startswith("combine:"):
        from urllib.parse import unquote

        parts = [unquote(part) for part in spec.removeprefix("combine:").split("+")]
        if not any("combine" in part for part in parts):
            filters = [parse_filter(part) for part in parts]
            return Filter(min(each.blob_limit for each in filters), min(each.depth_limit for each in filters))
    raise InvalidInput(f"the filter '{printable(spec)}' is not supported; use blob:none, blob:limit=SIZE or tree:DEPTH")
