"""Offers, events, unit data and tables over time, from CSV and xlsx."""
