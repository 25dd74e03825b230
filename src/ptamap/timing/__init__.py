"""Pulsars in memory, and the terms of their noise models."""
