"""The primal-dual Newton method, with its parts."""
