"""Read-only pages that show remotes in a browser, for the gateway and for `gitwal browse`."""
