"""`git-remote-gitwal`: the remote helper protocol."""
