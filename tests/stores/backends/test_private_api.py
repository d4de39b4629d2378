from importlib import metadata
from types import SimpleNamespace

import pytest

from packchain.errors import StoreError
from packchain.stores.backends.private_api import require_private


def test_only_an_attribute_that_is_gone_is_refused():
    owner = SimpleNamespace(_kept=None)
    require_private(owner, "_kept", library="dulwich")

    with pytest.raises(StoreError) as refusal:
        require_private(owner, "_kept", "_renamed", library="dulwich")

    assert str(refusal.value) == (
        f"gitwal cannot use dulwich {metadata.version('dulwich')}, as it no longer has `_renamed`; "
        "upgrade gitwal, or install an earlier release of dulwich"
    )


def test_a_library_without_metadata_is_still_named():
    with pytest.raises(StoreError, match="cannot use the installed vendored-copy, as it no longer has `_gone`"):
        require_private(object(), "_gone", library="vendored-copy")
