"""Scenarios: the schema, and reading one from YAML with overrides."""
