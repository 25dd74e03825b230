"""From amplitudes to skies: estimators, diagnostics and point sources."""
