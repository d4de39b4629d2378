"""A folder in Dropbox, through its API."""
