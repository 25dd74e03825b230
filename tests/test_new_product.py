"""The development guide's instructions for a new product, spectrum and kind of noise, followed to the letter."""

import os
import re
import shutil
import subprocess
import sys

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


@pytest.mark.long
def test_one_function_makes_a_spectrum_and_one_row_a_kind_of_noise(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src")
    guide = (ROOT / "docs/guides/development.md").read_text("utf-8").partition("## Add a spectrum")[2]
    (spectra, function), (families, row) = re.findall(
        r"in `(src/[\w/.]+)`[^`]*(?:`fit_noise`:\s*)?```python\n(.*?)```", guide, re.DOTALL
    )
    (tmp_path / spectra).write_text((ROOT / spectra).read_text() + function)
    (tmp_path / families).write_text((ROOT / families).read_text().replace("FAMILIES = {\n", "FAMILIES = {\n" + row))
    program = """
import numpy as np, ptamap
from noisy_arrays import WHITE, uneven_array
timing = uneven_array(np.random.default_rng(0), [WHITE | {"sv_gp_log10_A": -13, "sv_gp_gamma": 2}] * 2)
fit = ptamap.fit_noise(timing, harmonics=3, spectrum="cutoff", quick=True)
assert fit.log10_cutoff_hz.std() > 0 and fit.scattering_gamma.std() > 0
"""
    environment = os.environ | {"PYTHONPATH": f"{tmp_path / 'src'}{os.pathsep}{ROOT / 'tests'}"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
