"""Git LFS files on a packchain remote, and the rules by which git-lfs chooses a server."""
