"""`git fetch` and `git clone`, shallow and partial ones too.

`fetch.py` is the entry, and `ways.py` chooses how the objects travel. `segments.py`, `single_objects.py` and
`staged.py` carry the ways out.
"""
