"""`log`, `restore`, `protect` and the other commands on refs that need no clone."""
