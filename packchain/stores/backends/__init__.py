"""The places that can hold a remote."""
