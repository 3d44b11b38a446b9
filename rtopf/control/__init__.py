"""The real-time controllers."""
