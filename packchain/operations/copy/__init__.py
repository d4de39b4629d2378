"""Moving everything from any git URL or gitwal remote into a new gitwal remote."""
