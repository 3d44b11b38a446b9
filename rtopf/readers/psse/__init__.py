"""From a PSS/E RAW file to a MATPOWER case."""
