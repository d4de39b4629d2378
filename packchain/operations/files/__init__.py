"""`cat`, `ls`, `archive` and `bundle`: content without a clone."""
