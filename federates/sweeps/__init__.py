"""Many runs: sweeps and delay margins."""
