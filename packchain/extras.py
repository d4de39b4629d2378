"""Telling how to add an extra, in the way that gitwal was installed."""

import os
import sys

from .errors import StoreError


def missing_extra(what: str, extra: str) -> StoreError:
    """`what` ends in its verb, as in `encryption needs`."""
    return StoreError(f"{what} the {extra} extra; run `{install_command(extra)}`")


def install_command(extra: str) -> str:
    from importlib.util import find_spec

    quote = '"' if sys.platform == "win32" else "'"
    package = f"{quote}gitwal[{extra}]{quote}"
    python = f"{quote}{sys.executable}{quote}" if " " in sys.executable else sys.executable
    if os.path.exists(receipt := os.path.join(sys.prefix, "uv-receipt.toml")):
        return f"uv tool install --force {quote}{_uv_requirement(receipt, extra)}{quote}"
    if os.path.exists(os.path.join(sys.prefix, "pipx_metadata.json")):
        return f"pipx runpip {os.path.basename(sys.prefix)} install {package}"
    return f"{python} -m pip install {package}" if find_spec("pip") else f"uv pip install --python {python} {package}"


def _uv_requirement(receipt: str, extra: str) -> str:
    """uv installs a tool anew, so it must be told the source and the other extras again."""
    import json
    import re
    import tomllib
    from importlib import metadata

    with open(receipt, "rb") as file:
        extras = {extra, *tomllib.load(file)["tool"]["requirements"][0].get("extras", ())}
    name = f"gitwal[{','.join(sorted(extras))}]"
    source = json.loads(metadata.distribution("gitwal").read_text("direct_url.json") or "{}")
    if not source:
        return name
    url = re.sub("(?<=://)[^/@]*:[^/@]*@", "", source["url"])  # No password is ever printed.
    if vcs := source.get("vcs_info"):
        url = f"{vcs['vcs']}+{url}" + (f"@{vcs['requested_revision']}" if "requested_revision" in vcs else "")
    return f"{name} @ {url}"
