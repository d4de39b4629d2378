"""The proxy's three environment variables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from packchain.errors import InvalidInput


@dataclass(frozen=True)
class Settings:
    """What the user asked of the proxy."""

    helper: str
    """The NAME of the `git-remote-NAME` to run."""
    log_path: str | None
    """The file to append the log to. None means stderr."""
    capabilities: list[str] | None
    """What to tell git instead of the helper's own capabilities, if anything."""


def read_settings(environment: Mapping[str, str]) -> Settings:
    """Read and check the `GIT_PROXY_*` variables. An empty one counts as unset."""
    capabilities = environment.get("GIT_PROXY_CAPABILITIES")
    return Settings(
        helper=_helper_name(environment.get("GIT_PROXY_HELPER", "")),
        log_path=environment.get("GIT_PROXY_LOG") or None,
        capabilities=_capability_list(capabilities) if capabilities else None,
    )


def _helper_name(name: str) -> str:
    if not name:
        raise InvalidInput("GIT_PROXY_HELPER is not set; set it to the helper to run, such as https or gitwal")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9+._-]*", name):
        raise InvalidInput(
            f"GIT_PROXY_HELPER is '{name}', which is not a helper's name; "
            "give only the NAME of git-remote-NAME, and put its directory on PATH"
        )
    return name


def _capability_list(text: str) -> list[str]:
    capabilities = [item.strip() for item in text.split(",") if item.strip()]
    if any("\n" in capability for capability in capabilities):
        raise InvalidInput("GIT_PROXY_CAPABILITIES holds a line break; separate capabilities with commas")
    return capabilities
