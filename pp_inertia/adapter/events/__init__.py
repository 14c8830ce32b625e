"""Events: the user's table, system splits, and the contingencies of an operating point."""
