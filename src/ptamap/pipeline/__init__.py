"""What the workflow adds to the library: its config, the planning and running of jobs, figures and claims."""
