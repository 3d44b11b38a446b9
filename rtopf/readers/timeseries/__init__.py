"""From a table of times and values to a `Series`."""
