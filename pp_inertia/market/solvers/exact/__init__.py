"""Independent floors, solved by sorting: the guarantee (18) and the trade-off (14)."""
