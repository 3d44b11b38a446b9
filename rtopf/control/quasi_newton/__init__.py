"""The paper's Algorithm 1: `lbfgsb` and `gradient`, with their parts."""
