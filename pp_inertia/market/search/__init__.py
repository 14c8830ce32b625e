"""Guarantees on simulated constraints: local searches by cutting planes, which share a pool of verified plans."""
