"""Markets period after period."""
