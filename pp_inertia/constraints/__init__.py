"""What a requirement asks of one operating point: constraints with a formula, or ones that are simulated."""
