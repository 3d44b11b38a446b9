"""The scenario's sections, with each key's default, range and meaning."""
