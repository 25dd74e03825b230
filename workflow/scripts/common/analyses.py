"""The declarations of all analyses together."""

from importlib import import_module

from workflow.scripts import ANALYSES
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.declarations import Analysis, Output, listed

DECLARED: list[Analysis] = [import_module(f"workflow.scripts.{name}.settings").ANALYSIS for name in ANALYSES]
PRODUCTS = {name: product for analysis in DECLARED for name, product in analysis.products.items()}


def product_outputs(array: Scope) -> list[Output]:
    """The files of an array's products."""
    chosen = (product for name, product in PRODUCTS.items() if name in array.pulsars.products)
    return [output for product in chosen for files in product.files for output in listed(files(array))]


def target_outputs(root: Scope, target: str) -> list[Output]:
    """The files of a target. `all` includes the paper, the sweeps and every array's products."""
    every = (files for analysis in DECLARED for files in analysis.targets.get(target, ()))
    outputs = [output for files in every for output in listed(files(root))]
    if target == "all":
        outputs += target_outputs(root, "paper") + target_outputs(root, "sweeps")
        outputs += [output for array in root.arrays() for output in product_outputs(array)]
    return outputs


def check_array(array: Scope) -> None:
    """Refuse settings that cannot work."""
    for analysis in DECLARED:
        analysis.check(array)


def remarks(array: Scope) -> list[str]:
    """The warnings about an array's settings."""
    return [remark for analysis in DECLARED for remark in analysis.remarks(array)]
