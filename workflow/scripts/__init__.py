"""What the rules run. Each analysis has its rules in workflow/rules/NAME.smk, and the folder NAME here.

In that folder, settings.py has its config keys, its products, and what its rules derive from the config. The jobs run
steps.py, tables.py and figures.py, and summary.py is its part of the summary. All analyses share `common`.
"""

# In the order of their rule files, and of their parts of the summary.
ANALYSES = (
    "releases",
    "timing",
    "noise",
    "maps",
    "paper",
    "background",
    "binaries",
    "targets",
    "sources",
    "sky",
    "sensitivity",
    "combination",
    "summary",
    "sweeps",
    "galaxy",
)
