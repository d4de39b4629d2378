"""The state, what it refers to, and the transaction that changes it."""
