"""pandapower nets and MATPOWER cases in, per-unit arrays out: the one place that knows users' ids."""
