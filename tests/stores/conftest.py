"""What the store tests share."""

import pytest

from packchain.stores.location import parse_url
from packchain.stores.stack import open_backend
from packchain.stores.wrappers import retries


@pytest.fixture
def connect():
    """Opens the bare network store for a URL, with the environment as it is at that moment."""
    return lambda url: open_backend(parse_url(url))


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0,) * len(retries.PAUSES))


@pytest.fixture
def setenv(monkeypatch):
    """Sets environment variables by keyword; None removes one."""

    def apply(**variables):
        for name, value in variables.items():
            if value is None:
                monkeypatch.delenv(name, raising=False)
            else:
                monkeypatch.setenv(name, str(value))

    return apply
