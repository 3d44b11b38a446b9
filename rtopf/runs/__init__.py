"""Recording a run, following it, and opening it again."""
