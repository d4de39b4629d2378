"""One interface over the two ways to store a remote, and the rules that hold for both."""
