"""Tempo2 and PINT, run in child processes."""
