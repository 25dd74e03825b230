"""Posterior maps of a real sky, the significance of their spots, and what else could explain them."""
