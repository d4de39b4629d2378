"""Stores from other packages. They are looked for only when a URL has a scheme that gitwal does not know."""

from importlib.metadata import entry_points

from packchain.errors import GitwalError, InvalidInput, StoreError
from packchain.stores.interface import Store
from packchain.stores.location import Location

GROUP = "gitwal.stores"


def open_plugin(location: Location) -> Store:
    """Open a location with the installed package whose entry point is named after its scheme."""
    found = list(entry_points(group=GROUP, name=location.scheme))
    if not found:
        raise InvalidInput(
            f"gitwal does not know {location.scheme}:// URLs; use a path, s3://, az://, gs://, ssh://, dropbox:// "
            "or https://, or install the package that adds them"
        )
    entry_point = found[0]
    try:
        store = entry_point.load()(location)
    except GitwalError:
        raise
    except Exception as error:
        # Only an import error's text is shown. Any other may hold the URL's password.
        problem = error if isinstance(error, ImportError) else type(error).__name__
        raise StoreError(f"{entry_point.value} failed to open {location} ({problem}); repair that package") from error
    if not isinstance(store, Store):
        raise StoreError(f"{entry_point.value} gave no packchain.plugin.Store for {location}; repair that package")
    return store
