"""Writing, reading, evaluating and drawing a run."""
