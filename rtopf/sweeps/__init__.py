"""Many runs: their plan, their folder, the pools that run them, and the search for a margin."""
