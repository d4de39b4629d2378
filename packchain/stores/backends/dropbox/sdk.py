"""Dropbox's SDK and the libraries beneath it, or the advice to install the extra."""

from packchain.extras import missing_extra

try:
    import dropbox as sdk
    import requests
    from stone.backends.python_rsrc.stone_base import Union as TaggedUnion
    from stone.backends.python_rsrc.stone_validators import ValidationError
except ImportError:
    raise missing_extra("Dropbox needs", "dropbox") from None

__all__ = ["TaggedUnion", "ValidationError", "requests", "sdk"]
