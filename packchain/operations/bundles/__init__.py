"""The bundle engine: a whole git bundle for each ref, in the layout of git-remote-s3."""
