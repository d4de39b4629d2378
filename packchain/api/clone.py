"""The remotes of the clone around the working directory, for the `gitwal` command's optional REMOTE."""

from packchain.operations.remote.addresses import names_a_remote, remotes_here

__all__ = ["names_a_remote", "remotes_here"]
