"""A remote as a read-only fsspec file system, which that package finds through an entry point."""

from .file_system import GitwalFileSystem

__all__ = ["GitwalFileSystem"]
