"""Network markets with many rows. Only those near the margin are solved; reduced costs prove the others."""
