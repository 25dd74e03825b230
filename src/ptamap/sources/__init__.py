"""Steady point sources, evolving binaries, and their sky maps."""
