"""Joining a HELICS federation, and leaving it whatever happens."""
