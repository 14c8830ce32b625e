"""The network: its topology, its branches and its power flow."""
