"""What the workflow takes from Snakemake's internals."""

import re

import pytest
from runner import ROOT, SMALL, configure, snakemake

DOCUMENTED = {"basedir", "cores"}


def resources(said, rule):
    return re.search(rf"rule {rule}:\n(?: +.*\n)*? +resources: (.*)", said)[1]


def test_the_rules_use_no_internals_themselves():
    text = "".join(path.read_text() for path in (ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")))
    assert set(re.findall(r"\bworkflow\.(\w+)\b(?!\")", text)) - {"scripts"} == DOCUMENTED


@pytest.mark.long
def test_rules_get_their_own_resources_or_the_profile_s_unless_the_user_sets_others(tmp_path):
    configure(tmp_path, SMALL)
    profile = "--profile", str(ROOT / "workflow/profiles/slurm"), "-n"
    said = snakemake(tmp_path, *profile)
    for usual in (resources(said, "map_figures"), resources(said, "svd")):
        assert re.search(r"mem_mb=\d+", usual) and re.search(r"runtime=\d+", usual)
    own = snakemake(tmp_path, *profile, "--set-resources", "map_figures:mem_mb=1234", "svd:runtime=77")
    assert "mem_mb=1234" in resources(own, "map_figures") and "runtime=77" in resources(own, "svd")
