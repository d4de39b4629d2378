"""Git's configuration, read in one go."""

from .process import Git


def read_config(git: Git, *source: str) -> dict[str, str]:
    """The last value of each key. Section and key are lower case; empty if git is absent or cannot tell."""
    entries = (entry.partition("\n") for entry in (git.answer("config", "-z", "--list", *source) or "").split("\0"))
    return {key: value if separator else "true" for key, separator, value in entries if key}
