"""The paper's problem (4): f_t, its boxes, and the power flow with its derivatives."""
