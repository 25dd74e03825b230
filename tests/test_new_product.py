"""The development guide's instructions for a new product, followed to the letter."""

import re
import shutil

import pytest
from runner import ROOT, SMALL, configure, pending, snakemake

from ptamap.io import store


@pytest.mark.long
def test_three_files_and_one_line_make_a_product(tmp_path):
    root = tmp_path / "clone"
    for name in ("src", "workflow", "profiles"):
        shutil.copytree(ROOT / name, root / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, root)
    guide = (ROOT / "docs/guides/development.md").read_text("utf-8").partition("## Add a product")[2]
    files = re.findall(r"in `(workflow/[\w/.]+)`[^`]*(?:`nc`\.\s*)?```python\n(.*?)```", guide, re.DOTALL)
    assert len(files) == 3
    for path, text in files:
        (root / path).parent.mkdir(exist_ok=True)
        (root / path).write_text(text)
    line, path = re.search(r"add `(.*?)` to `ANALYSES` in `(.*?)`", guide).groups()
    (root / path).write_text((root / path).read_text().replace("\n)", f"\n    {line}\n)"))

    (tmp_path / "list.csv").write_text("name,ra_deg,dec_deg\nA,10,0\nB,20,0\nC,50,0\n")
    own = {"catalogue": "list.csv", "products": ["neighbours"], "neighbour_count": 1}
    snakemake(configure(tmp_path, SMALL | {"arrays": {"own": own}}), root=root)
    assert store.read(tmp_path / "results/arrays/own/neighbours.nc").neighbour.values.tolist() == [["B"], ["A"], ["B"]]
    configure(tmp_path, SMALL | {"arrays": {"own": own | {"neighbour_count": 2}}})
    assert pending(tmp_path, root=root) == {"neighbours"}
