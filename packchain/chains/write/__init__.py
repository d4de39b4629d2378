"""Adding git objects and LFS files to a remote."""
