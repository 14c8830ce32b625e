"""Guarantees as linear programmes in HiGHS, which gain the coupling's tangent planes as they need them."""
