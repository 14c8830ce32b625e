"""A result as a net holds it: the record of its run, reading it back, and plain words for it."""
