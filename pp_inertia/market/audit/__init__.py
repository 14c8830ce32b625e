"""Where a market depends on few owners, and what they gain by misreporting."""
