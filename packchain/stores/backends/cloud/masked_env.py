"""Keeps obstore from variables that were meant for other programs.

It reads the environment as a store is built, has no switch for that, and lets no setting unset what it found.
"""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_PREFIXES = {"s3": "AWS_", "az": "AZURE_", "gs": "GOOGLE_"}
# Each with the setting that outranks it, if gitwal gives that one.
_STRAYS = {
    "s3": {
        "AWS_COPY_IF_NOT_EXISTS": "",
        "AWS_DISABLE_TAGGING": "",
        "AWS_UNSIGNED_PAYLOAD": "",
        "AWS_SSE_KMS_KEY_ID": "sse_kms_key_id",
    },
    "az": {"AZURE_SKIP_SIGNATURE": "", "AZURE_DISABLE_TAGGING": ""},
    "gs": {
        "SERVICE_ACCOUNT": "service_account",
        "GOOGLE_SERVICE_ACCOUNT": "service_account",
        "GOOGLE_SERVICE_ACCOUNT_PATH": "service_account",
        "GOOGLE_SERVICE_ACCOUNT_KEY": "service_account_key",
        "GOOGLE_BEARER_TOKEN": "bearer_token",
        "GOOGLE_SKIP_SIGNATURE": "",
    },
}
_lock = threading.Lock()


@contextmanager
def strays_hidden(scheme: str, config: Mapping[str, str]) -> Iterator[None]:
    """Also hides blank variables, which obstore takes for malformed. `os.environ` stays as it is."""
    names = {name for name, setting in _STRAYS[scheme].items() if setting not in config}
    with _lock:
        hidden = {
            name: value
            for name, value in os.environ.items()
            if name in names or (name.startswith(_PREFIXES[scheme]) and not value.strip())
        }
        for name in hidden:
            os.unsetenv(name)
        try:
            yield
        finally:
            for name, value in hidden.items():
                os.putenv(name, value)
