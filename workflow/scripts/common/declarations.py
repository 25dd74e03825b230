"""What an analysis declares in its settings.py: its keys, its products, and its checks.

A look-up is a function of a `Scope`, which is the config together with a job's wildcards. Snakemake imports these
modules on every start, so they load neither SciPy nor matplotlib.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from workflow.scripts.common.calls import Step, value_of
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block


class Output(NamedTuple):
    """One job's output of this name, or all of its outputs."""

    rule: str
    name: str
    scope: Scope


class Files:
    """The outputs of some rules.

    Args:
        rules: each is a rule's name, perhaps with that of one output as in "maps.fits"; or a look-up of a name
            in the job's scope.
        over: a look-up of the job's scope, or of a list of several jobs' scopes.
        when: a config key or a look-up. There are no files unless it is true.
        wildcards: any that the scope lacks.
    """

    def __init__(self, *rules: Any, over: Callable = lambda scope: scope, when: Any = True, **wildcards: str) -> None:
        self._rules, self._over, self._when, self._wildcards = rules, over, when, wildcards

    def __call__(self, scope: Scope) -> Output | list[Output]:
        """The outputs as a list, unless one rule and one job were named."""
        chosen = self._over(scope) if value_of(self._when, scope) else []
        scopes = [inner.at(**self._wildcards) for inner in listed(chosen)]
        named = ((rule(inner) if callable(rule) else rule, inner) for rule in self._rules for inner in scopes)
        outputs = [Output(name.partition(".")[0], name.partition(".")[2], inner) for name, inner in named]
        return outputs[0] if isinstance(chosen, Scope) and len(outputs) == 1 else outputs


class Measure(NamedTuple):
    """What a sweep keeps of a product.

    Attributes:
        scores: a step that gets one of the datasets `of` as this `argument`.
        changes: settings of the last rule that a sweep replaces.
    """

    scores: Step
    argument: str
    of: Files
    changes: Mapping[str, Any] = {}


class Product(NamedTuple):
    """What an array's `products` may list.

    Attributes:
        rests_on: the stage of the array's data from which it starts. Amplitudes lie at `frequencies_hz`, and
            harmonics at those of the span.
    """

    files: Sequence[Files]
    rests_on: Literal["catalogue", "residuals", "amplitudes", "harmonics", "compressed", "fit"]
    measure: Measure | None = None


class Analysis(NamedTuple):
    """The constant ANALYSIS of a settings.py.

    Attributes:
        keys, top_level_keys: those that an array may set for itself, and those that it may not.
        targets: what it adds to the Snakefile's targets, beside the arrays' products.
        check, check_files: refuse an array whose settings, or whose files' contents, cannot work.
        remarks: warnings about settings that are valid, but may not be what their author meant.
    """

    keys: type[Block] | None = None
    top_level_keys: type[Block] | None = None
    products: Mapping[str, Product] = {}
    targets: Mapping[str, Sequence[Files]] = {}
    check: Callable[[Scope], None] = lambda array: None
    check_files: Callable[[Scope], None] = lambda array: None
    remarks: Callable[[Scope], Iterable[str]] = lambda array: ()


def listed(one_or_more: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return one_or_more if isinstance(one_or_more, list) else [one_or_more]
