"""run_market and its steps: formulate the markets, settle them, and tabulate the outcome."""
