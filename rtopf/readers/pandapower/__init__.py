"""From a pandapower net to a `Network`."""
