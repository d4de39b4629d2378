"""`git fetch` and `git clone`, shallow and partial ones too.

`fetch.py` is the entry, and `ways.py` chooses how the objects travel. Each way has a module of its own.
"""
