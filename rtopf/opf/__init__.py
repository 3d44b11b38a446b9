"""The converged OPF, by IPOPT: the starting point, resets and the reference optimum."""
