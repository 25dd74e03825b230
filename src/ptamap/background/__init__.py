"""Stochastic backgrounds: couplings, overlap functions and the anisotropy likelihood."""
