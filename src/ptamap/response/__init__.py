"""How a pulsar responds to waves: harmonics, plane waves, the design matrix and overlap functions."""
