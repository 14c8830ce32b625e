"""From a pandapower net to arrays, and from results back into the net."""
