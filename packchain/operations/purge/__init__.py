"""`gitwal purge`: removing commits and files from everything that a remote stores."""
