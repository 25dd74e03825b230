"""Mock pulsars, their observations, and the signals that are injected into them."""
