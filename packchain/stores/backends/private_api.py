"""Guards the few uses of other libraries' private attributes.

A library may rename one in any release. An assignment to the old name would then succeed and have no effect.
"""

from packchain.errors import StoreError


def require_private(owner: object, *names: str, library: str) -> None:
    """Raise `StoreError` unless `owner` has all these attributes. `library` is the package's name, as pip knows it."""
    for name in names:
        if not hasattr(owner, name):
            raise unsupported_library(library, f"it no longer has `{name}`")


def unsupported_library(library: str, problem: str) -> StoreError:
    """The error for an installed library that has changed in a way that gitwal cannot work with."""
    from importlib import metadata

    try:
        installed = f"{library} {metadata.version(library)}"
    except metadata.PackageNotFoundError:
        installed = f"the installed {library}"
    return StoreError(
        f"gitwal cannot use {installed}, as {problem}; upgrade gitwal, or install an earlier release of {library}"
    )
