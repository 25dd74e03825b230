"""Running one job, and recording what it was made from."""
