"""Offers and events at any bus: an interior-point method gets close, and Newton's method finishes."""
