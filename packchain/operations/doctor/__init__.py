"""`gitwal doctor`: finding damage, and repairing it."""
