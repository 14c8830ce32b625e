"""Cases, each an operating point and an event: how plans are simulated on them, and which of them matter."""
