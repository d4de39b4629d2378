"""What the git repository around the working directory says of remotes. For the `gitwal` command."""

from packchain.operations.remote.addresses import names_a_remote, remotes_here

__all__ = ["names_a_remote", "remotes_here"]
