"""What a package needs to add a store. docs/reference/stores.md has the contract."""

from .errors import AccessDenied, ObjectDamaged, ObjectMissing, StoreError, StoreUnavailable
from .stores.interface import Store, StoredObject, StoredState, SwapConflict, content_id, is_content_id, verified
from .stores.location import Location

__all__ = [
    "AccessDenied",
    "Location",
    "ObjectDamaged",
    "ObjectMissing",
    "Store",
    "StoreError",
    "StoreUnavailable",
    "StoredObject",
    "StoredState",
    "SwapConflict",
    "content_id",
    "is_content_id",
    "verified",
]
