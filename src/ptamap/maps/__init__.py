"""Maps of the sky: the paper's linear estimators, and the posterior under fitted noise."""
