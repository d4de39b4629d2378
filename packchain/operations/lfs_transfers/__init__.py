"""The transfers that git-lfs asks of its agent, on either engine."""
