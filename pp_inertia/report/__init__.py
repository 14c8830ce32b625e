"""Plots and HTML reports. matplotlib and Jinja are imported only when one is made."""
