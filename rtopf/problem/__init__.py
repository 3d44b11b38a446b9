"""The objective f_t, and its derivatives."""
