"""The market engine: bids, solvers and payment rules on plain arrays, all inertia in MW·s."""
