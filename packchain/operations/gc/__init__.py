"""`gitwal gc`: deleting what nothing refers to."""
