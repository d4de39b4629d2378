"""`gitwal compact`: when chains are too long, and rewriting them."""
