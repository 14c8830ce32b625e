"""Questions about a net or its result that leave the net as it is."""
