"""Generating units and loads: their data, what is assumed of them, and their blocks in the full model."""
