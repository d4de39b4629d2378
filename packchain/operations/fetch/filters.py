"""The `--filter` of a partial clone."""

import math
from typing import NamedTuple

from packchain.errors import InvalidInput
from packchain.formats.segment_header import SECTION_TYPES
from packchain.text import parse_size, printable


class Filter(NamedTuple):
    blob_size: float = math.inf
    """Blobs of this size or more are left out."""
    depth: float = math.inf
    """Trees and blobs this deep or deeper are left out; a root tree is at 0."""

    @property
    def types(self) -> tuple[str, ...]:
        """Those of which any object passes."""
        return SECTION_TYPES[: 1 if not self.depth else 2 if not self.blob_size or self.depth == 1 else 3]

    @property
    def goes_by_type(self) -> bool:
        return not self.depth or (not self.blob_size and self.depth == math.inf)


def parse_filter(spec: str | None) -> Filter:
    kind, _, value = (spec or "").partition(":")
    if spec is None:
        return Filter()
    if spec == "blob:none":
        return Filter(blob_size=0)
    if kind == "blob" and value.startswith("limit="):
        return Filter(blob_size=parse_size(value.removeprefix("limit=")))
    if kind == "tree":
        return Filter(depth=parse_size(value))
    from urllib.parse import unquote

    if kind == "combine" and "combine" not in unquote(value):
        parts = [parse_filter(unquote(part)) for part in value.split("+")]
        return Filter(min(part.blob_size for part in parts), min(part.depth for part in parts))
    raise InvalidInput(f"the filter '{printable(spec)}' is not supported; use blob:none, blob:limit=SIZE or tree:DEPTH")
