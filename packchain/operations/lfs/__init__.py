"""What git-lfs asks of a remote."""
