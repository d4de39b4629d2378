"""Finding and reading what chains hold."""
