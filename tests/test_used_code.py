"""A step runs again for the code and the tables that it uses, and for no other."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from runner import ROOT

from ptamap.pipeline.jobs.code import UsedCode

RULES = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
STEPS = sorted(set(re.findall(r'(?:call|Step)\(\s*"([\w.]+)"', RULES)))
# The hash of each step's call. One step gets the setting that names a table of the package.
PRINT_CALLS = f"""
import json
from ptamap.pipeline.jobs.provenance import describe_call
tables = {{"timing.listed_catalogue": {{"catalogue": "mpta"}}}}
print(json.dumps({{step: describe_call(step, tables.get(step, {{}})) for step in {STEPS}}}))
"""


def calls(source):
    environment = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output([sys.executable, "-c", PRINT_CALLS], env=environment))


@pytest.fixture(scope="module")
def unedited():
    return calls(ROOT / "src")


@pytest.fixture
def changed_by(unedited, tmp_path):
    """The steps whose call changes when some text of a file is replaced."""
    shutil.copytree(ROOT / "src", tmp_path / "src")

    def steps(name, old="\n", new="\n\n"):
        path = tmp_path / "src/ptamap" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
        return {step for step, call in calls(tmp_path / "src").items() if call != unedited[step]}

    return steps


def test_a_release_s_file_reaches_steps_only_through_their_settings(changed_by):
    assert not changed_by("pipeline/config/release_files/nanograv15.yaml")


def test_a_bundled_catalogue_reaches_its_reader_alone(changed_by):
    assert changed_by("io/catalogues/mpta.csv") == {"timing.listed_catalogue"}


def test_a_step_does_not_reach_its_neighbours_in_the_module(changed_by):
    assert changed_by("pipeline/steps/noise.py", "One chain of the free", "A chain of the free") == {
        "noise.spectrum_chain"
    }


def test_the_reader_of_tim_files_reaches_no_analysis(changed_by):
    steps = changed_by("io/partim/tim.py")
    assert "timing.observed_residuals" in steps and all(step.startswith(("timing.", "sweeps.")) for step in steps)


def test_the_core_reaches_every_analysis_but_not_the_paper_s(changed_by):
    steps = changed_by("likelihood/projection.py")
    assert {"noise.noise_fit", "background.background_modes", "binaries.binaries"} <= steps and "maps.svd" not in steps


def test_code_that_is_imported_late_or_runs_in_another_process_counts():
    used = {path.relative_to(ROOT / "src/ptamap").as_posix() for path in UsedCode("timing.observed_residuals").files}
    assert {"io/engines/pint_worker.py", "io/engines/tempo2_worker.py", "io/timing.py", "io/store.py"} <= used


@pytest.mark.parametrize("step", [step for step in STEPS if not step.startswith("plots.")])
def test_no_number_depends_on_the_code_of_figures(step):
    assert not any("plots" in path.parts for path in UsedCode(step).files)
