"""The response of an Earth-pulsar baseline. Imports nothing else of ptamap."""
