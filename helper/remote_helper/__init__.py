"""`git-remote-gitwal`: the remote helper protocol. `main` starts a `Conversation` with git, about a `Connection`."""
