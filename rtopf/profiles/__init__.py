"""Time series in, and the loads and device ranges at each step out."""
