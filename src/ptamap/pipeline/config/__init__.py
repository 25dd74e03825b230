"""The settings of config.yaml: their schema, and how they are read and combined."""
