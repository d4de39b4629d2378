"""Hides from obstore the environment variables that were meant for other programs.

It reads the environment as a store is built, has no switch for that, and lets no setting unset what it found.
"""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

ENV_PREFIXES = {"s3": "AWS_", "az": "AZURE_", "gs": "GOOGLE_"}
# For each scheme, the variables to hide. Some come with the obstore setting that they stand for: if gitwal gives
# that setting, it wins anyway, and the variable can stay.
MASKED_ENV_VARS: dict[str, dict[str, str | None]] = {
    "s3": {
        "AWS_COPY_IF_NOT_EXISTS": None,
        "AWS_DISABLE_TAGGING": None,
        "AWS_UNSIGNED_PAYLOAD": None,
        "AWS_SSE_KMS_KEY_ID": "sse_kms_key_id",
    },
    "az": {"AZURE_SKIP_SIGNATURE": None, "AZURE_DISABLE_TAGGING": None},
    "gs": {
        "SERVICE_ACCOUNT": "service_account",
        "GOOGLE_SERVICE_ACCOUNT": "service_account",
        "GOOGLE_SERVICE_ACCOUNT_PATH": "service_account",
        "GOOGLE_SERVICE_ACCOUNT_KEY": "service_account_key",
        "GOOGLE_BEARER_TOKEN": "bearer_token",
        "GOOGLE_SKIP_SIGNATURE": None,
    },
}
_lock = threading.Lock()


@contextmanager
def masked_environment(scheme: str, config: Mapping[str, str]) -> Iterator[None]:
    """Unset those variables inside the block, and the provider's blank ones, which obstore takes for malformed.

    Only the process's own environment changes. `os.environ` stays as it is.
    """
    masked_names = {name for name, setting in MASKED_ENV_VARS[scheme].items() if setting not in config}
    with _lock:
        hidden = {}
        for name, value in os.environ.items():
            is_blank = name.startswith(ENV_PREFIXES[scheme]) and not value.strip()
            if is_blank or name in masked_names:
                hidden[name] = value
        for name in hidden:
            os.unsetenv(name)
        try:
            yield
        finally:
            for name, value in hidden.items():
                os.putenv(name, value)
