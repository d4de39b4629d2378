"""The keys of encrypted remotes: the user's own, and the data keys that it gives access to."""
