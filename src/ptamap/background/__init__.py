"""A stochastic background: its amplitude, its correlations and its anisotropy."""
