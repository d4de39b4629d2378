"""`git fetch` and `git clone`, shallow and partial ones too."""
