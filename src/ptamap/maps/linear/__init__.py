"""From amplitudes to skies: estimators and diagnostics."""
