"""A remote in a folder: on a local disk, or on a mount that a team shares."""
