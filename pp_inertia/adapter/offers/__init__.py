"""Offers of each product, and the plans that are bought from them."""
