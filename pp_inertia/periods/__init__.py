"""Periods: their tables over time, their operating points, where they are worked on, and folders to resume from."""
