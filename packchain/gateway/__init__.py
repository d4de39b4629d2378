"""Remotes served over git's own HTTP protocol. The gateway owns no data."""
