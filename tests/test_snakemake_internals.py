"""What the workflow takes from Snakemake's internals, and what it does without them."""

import inspect
import logging
import re
import shutil

import pytest
from runner import MAPS, ROOT, SMALL, configure, snakemake

from ptamap.io import store
from ptamap.pipeline.snakemake_internals import SnakemakeInternals, is_worth_printing
from ptamap.pipeline.terminal import say_once

DOCUMENTED = {"basedir"}
METHODS = [name for name, _ in inspect.getmembers(SnakemakeInternals, inspect.isfunction) if not name.startswith("_")]


def resources(said, rule):
    return re.search(rf"rule {rule}:\n(?: +.*\n)*? +resources: (.*)", said)[1]


def test_the_rules_use_no_internals_themselves():
    text = "".join(path.read_text() for path in (ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")))
    assert set(re.findall(r"\bworkflow\.(\w+)\b(?!\")", text)) <= DOCUMENTED


@pytest.mark.long
def test_this_snakemake_has_them_all(tmp_path):
    configure(tmp_path, SMALL)
    catalogue = "results/arrays/mine/catalogue.nc"
    for options in (["--configfile", "config.yaml"], ["--dry-run"], ["--touch"]):
        assert "untested" not in snakemake(tmp_path, catalogue, *options)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_warns_and_carries_on_without_them(name, capsys):
    say_once.cache_clear()
    method = getattr(SnakemakeInternals(object()), name)
    method(*[["a"]] * len(inspect.signature(method).parameters))
    assert "This version of Snakemake is untested" in capsys.readouterr().err


@pytest.mark.long
def test_a_whole_run_without_them_gives_its_results_and_still_notices_changes(tmp_path):
    root = tmp_path / "checkout"
    for name in ("workflow", "profiles"):
        shutil.copytree(ROOT / name, root / name)
    shutil.copy2(ROOT / "Snakefile", root)
    common = root / "workflow/rules/common.smk"
    common.write_text(common.read_text().replace("SnakemakeInternals(workflow)", "SnakemakeInternals(object())"))
    design = MAPS.replace("maps.nc", "design.nc")
    for lmax in (3, 4):
        said = snakemake(configure(tmp_path, SMALL | {"maps": {"lmax": lmax}}), design, root=root)
        assert "untested" in said and store.read(tmp_path / design).lmax == lmax


@pytest.mark.long
def test_small_rules_get_the_usual_resources_unless_the_user_sets_others(tmp_path):
    configure(tmp_path, SMALL)
    usual = resources(snakemake(tmp_path, "-n"), "map_figure")
    assert re.search(r"mem_mb=\d+", usual) and re.search(r"runtime=\d+", usual)
    own = snakemake(tmp_path, "-n", "--set-resources", "map_figure:mem_mb=1234", "svd:runtime=77")
    assert "mem_mb=1234" in resources(own, "map_figure") and "runtime=77" in resources(own, "svd")


def test_a_failure_that_no_log_explains_is_still_printed(tmp_path):
    record = logging.LogRecord("snakemake", logging.ERROR, "", 0, "Error in rule", (), None)
    record.shellcmd, record.log = "python -m ptamap.pipeline.jobs", [str(tmp_path / "job.log")]
    (tmp_path / "job.log").write_text("Making it\n")
    assert is_worth_printing(record)
    (tmp_path / "job.log").write_text("Making it\nptamap error: a.csv has no column name.\n")
    assert not is_worth_printing(record)
