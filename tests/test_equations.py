"""The table in docs/reference/equations.md stays true."""

import pkgutil
import re

from conftest import ROOT

ROWS = re.findall(
    r"^\| (.+?) \| .+ \| `(.+)` \| `(\w+)::(\w+)` \|$",
    (ROOT / "docs/reference/equations.md").read_text("utf-8"),
    re.MULTILINE,
)


def test_every_row_is_read():
    assert len(ROWS) == (ROOT / "docs/reference/equations.md").read_text("utf-8").count("\n| ") - 1 > 30


def test_each_function_exists_and_cites_its_equations():
    for equations, function, _, _ in ROWS:
        about = pkgutil.resolve_name(f"ptamap.{function}").__doc__
        cited = " ".join(re.findall(r"[Ee]qs?\.\s((?:[A-C]?\d+(?:,\s|\sand\s|\sto\s)?)+)", about))
        assert set(re.findall(r"\w+", equations)) <= set(re.findall(r"\w+", cited)), function


def test_each_test_exists():
    for _, _, module, test in ROWS:
        assert f"def {test}(" in (ROOT / f"tests/{module}.py").read_text("utf-8"), test
