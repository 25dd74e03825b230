"""Pulsars, arrival times, noise and Fourier amplitudes."""
