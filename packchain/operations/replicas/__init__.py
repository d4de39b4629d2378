"""A second copy of a remote, object for object."""
