"""From a validated config to the graph of tasks that the workflow runs."""
