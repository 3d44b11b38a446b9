"""From segments to gaps, violations and the summary. The one place that judges."""
