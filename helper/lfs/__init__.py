"""`git-lfs-gitwal`, and pointing git-lfs at it."""
