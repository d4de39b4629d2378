"""`gitwal key`: the members of an encrypted remote, each with a key of their own."""
