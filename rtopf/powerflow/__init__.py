"""The power flow: Newton's method, voltage regulation and shared balancing."""
