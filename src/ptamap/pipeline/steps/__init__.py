"""What the rules call: one module for each rule file, with a function named after each rule.

A step takes datasets and settings. It returns a dataset, or writes its `outputs` itself. No mathematics lives here.
"""

from collections.abc import Mapping
from pathlib import Path

# The files that a rule makes, by their names in it.
Outputs = Mapping[str, Path]
