"""Starting federates: the checks before, as threads or as processes, and at each point of a sweep."""
