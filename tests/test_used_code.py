"""A step runs again for the code and the tables that it uses, and for no other."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from runner import ROOT, graph

from workflow.scripts.common.jobs.code import UsedCode

CALLS = [rule.params.call.declared for name, rule in graph().rules.items() if name != "sweep_plan"]
STEPS = sorted({step.name for call in CALLS for step in call.steps.values()})
# The hash of each step's call. One step gets the setting that names a table of the package.
PRINT_CALLS = f"""
import json
from workflow.scripts.common.jobs.provenance import describe_call
tables = {{"timing.steps.listed_catalogue": {{"catalogue": "mpta"}}}}
print(json.dumps({{step: describe_call(step, tables.get(step, {{}})) for step in {STEPS}}}))
"""


def calls(root):
    environment = os.environ | {"PYTHONPATH": str(root / "src")}
    return json.loads(subprocess.check_output([sys.executable, "-c", PRINT_CALLS], env=environment, cwd=root))


@pytest.fixture(scope="module")
def unedited():
    return calls(ROOT)


@pytest.fixture
def changed_by(unedited, tmp_path):
    """The steps whose call changes when some text of a file is replaced."""
    for name in ("src", "workflow"):
        shutil.copytree(ROOT / name, tmp_path / name)

    def steps(name, old="\n", new="\n\n"):
        path = tmp_path / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
        return {step.replace(".steps.", ".") for step, call in calls(tmp_path).items() if call != unedited[step]}

    return steps


def test_a_release_s_file_reaches_steps_only_through_their_settings(changed_by):
    assert not changed_by("workflow/scripts/releases/built_in/nanograv15.yaml")


def test_a_bundled_catalogue_reaches_its_reader_alone(changed_by):
    assert changed_by("src/ptamap/io/catalogues/mpta.csv") == {"timing.listed_catalogue"}


def test_a_step_does_not_reach_its_neighbours_in_the_module(changed_by):
    assert changed_by("workflow/scripts/noise/steps.py", "One chain of a fit", "A chain of a fit") == {
        "noise.noise_chain"
    }


def test_the_reader_of_tim_files_reaches_no_analysis(changed_by):
    steps = changed_by("src/ptamap/io/partim/tim.py")
    assert "timing.observed_residuals" in steps and all(step.startswith(("timing.", "sweeps.")) for step in steps)


def test_the_core_reaches_every_analysis_but_not_the_paper_s(changed_by):
    steps = changed_by("src/ptamap/likelihood/projection.py")
    assert {"noise.noise_fit", "background.background_modes", "binaries.binaries"} <= steps and "maps.svd" not in steps


def test_code_that_is_imported_late_or_runs_in_another_process_counts():
    used = {path.as_posix().rpartition("src/ptamap/")[2] for path in UsedCode("timing.steps.observed_residuals").files}
    assert {"io/engines/pint_worker.py", "io/engines/tempo2_worker.py", "io/timing.py", "io/store.py"} <= used


@pytest.mark.parametrize("step", [step for step in STEPS if "plotting" not in step])
def test_no_number_depends_on_the_code_of_figures(step):
    assert not any("plotting" in path.parts or "figures" in path.name for path in UsedCode(step).files)
