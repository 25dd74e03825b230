"""Several releases as one array: which pulsars they share, whether they agree on them, and their sum."""
