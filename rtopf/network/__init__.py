"""The network as per-unit arrays, and its partition into areas."""
