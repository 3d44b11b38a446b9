"""From a MATPOWER case to a pandapower net."""
