"""Messages between the federates: their format, the links that carry them, and their delivery."""
