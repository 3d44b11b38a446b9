"""HELICS publications and subscriptions, mapped to network elements."""
