"""State estimation: from few and noisy meters to every voltage and load.

It follows Abur and Gómez Expósito, "Power System State Estimation: Theory and Implementation", 2004.
"""
