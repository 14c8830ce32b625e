"""One set of contracts for many periods."""
