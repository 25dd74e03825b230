"""The steps of the workflow: datasets and settings in, one dataset out."""
