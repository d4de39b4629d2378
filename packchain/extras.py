"""The advice for a missing extra: the command that adds it, for the installer that gitwal came from."""

import os
import re
import sys

from .errors import StoreError


def missing_extra(what: str, extra: str) -> StoreError:
    """The error for a feature whose extra is not installed. `what` opens the message, as in `encryption needs`."""
    return StoreError(f"{what} the {extra} extra; run `{install_command(extra)}`")


def install_command(extra: str) -> str:
    """The shell command that adds an extra to this installation, whether uv, pipx or pip made it."""
    from importlib.util import find_spec

    quote = '"' if sys.platform == "win32" else "'"
    package = f"{quote}gitwal[{extra}]{quote}"
    python = f"{quote}{sys.executable}{quote}" if " " in sys.executable else sys.executable
    receipt = os.path.join(sys.prefix, "uv-receipt.toml")
    if os.path.exists(receipt):
        return f"uv tool install --force {quote}{_uv_requirement(receipt, extra)}{quote}"
    if os.path.exists(os.path.join(sys.prefix, "pipx_metadata.json")):
        return f"pipx runpip {os.path.basename(sys.prefix)} install {package}"
    if find_spec("pip"):
        return f"{python} -m pip install {package}"
    return f"uv pip install --python {python} {package}"


def _uv_requirement(receipt: str, extra: str) -> str:
    """The requirement for `uv tool install`. It repeats the source and the other extras, since uv starts afresh."""
    import json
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
        url = f"{vcs['vcs']}+{url}"
        if "requested_revision" in vcs:
            url += f"@{vcs['requested_revision']}"
    return f"{name} @ {url}"
