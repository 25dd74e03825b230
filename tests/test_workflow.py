"""What reruns, and the habits of Snakemake's users, on one small array."""

import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import time

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from runner import MAPS, ROOT, SMALL, command, configure, graph, pending, rules_in, snakemake

import ptamap
from ptamap.errors import InputError
from ptamap.io import store
from workflow.scripts.common.config.loading import merge
from workflow.scripts.common.jobs import provenance
from workflow.scripts.common.jobs.execution import function_of
from workflow.scripts.common.jobs.running import run_job
from workflow.scripts.common.run.locking import claim
from workflow.scripts.timing import steps as timing


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = configure(tmp_path_factory.mktemp("run") / "my project (v2)", SMALL)
    return folder, snakemake(folder)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "a copy")


@pytest.mark.long
def test_a_generic_source_appears_at_its_position_with_its_polarisation(finished):
    folder, said = finished
    maps = store.read(folder / MAPS)
    peak = int((np.abs(maps.strain) ** 2).sum("polarisation").argmax("pixel"))
    assert np.degrees(hp.rotator.angdist(hp.pix2ang(16, peak, lonlat=True), (47, -21), lonlat=True)) < 5
    plus, cross = maps.strain.values[:, peak]
    assert plus.real > 0 and cross / plus == pytest.approx(-4 / 3, abs=0.2)
    columns = hp.read_map(folder / MAPS.replace(".nc", ".fits"), field=None)
    np.testing.assert_array_equal(
        columns[[0, 3, 4, 7]], [maps.strain[0].real, maps.strain[1].imag, maps.uncertainty[0], maps.snr[1]]
    )
    assert "times mine with the builtin engine" in said and (folder / "results/figures/map_mine_full.pdf").exists()


@pytest.mark.long
def test_every_file_records_its_provenance(finished):
    paths = list(finished[0].glob("results/**/*.nc"))
    assert len(paths) == 9
    for path in paths:
        about = store.read(path).attrs
        assert (about["format_version"], about["ptamap_version"], about["seed"]) == (
            store.FORMAT_VERSION,
            ptamap.__version__,
            1,
        )
        assert any(step.get("count") == 120 for step in json.loads(about["settings"]).values())
    assert store.read(finished[0] / MAPS).engine == "builtin"


@pytest.mark.long
@pytest.mark.parametrize(
    "change, first, untouched",
    [({"maps": {"cutoff": 0.2}}, "reconstruction", "svd"), ({"engine": "pint"}, "residuals", "catalogue")],
)
def test_a_changed_setting_reruns_what_depends_on_it(copy, change, first, untouched):
    rules = pending(configure(copy, merge(SMALL, change)))
    assert {first, "maps", "map_figures"} <= rules and untouched not in rules


@pytest.mark.long
def test_results_copied_without_snakemake_s_records_are_not_taken_on_trust(copy):
    shutil.rmtree(copy / ".snakemake")
    assert pending(copy) == set()
    said = snakemake(configure(copy, merge(SMALL, {"maps": {"cutoff": 0.2}})), "-n")
    assert (
        "cutoff was 0.1 and is now 0.2" in said and "reconstruction" in rules_in(said) and "svd" not in rules_in(said)
    )
    # An input replaced behind Snakemake's back, with a date that does not give it away, and a log that is gone.
    svd = configure(copy, SMALL) / MAPS.replace("maps.nc", "svd.nc")
    then = svd.stat().st_mtime_ns
    store.write(store.read(svd).assign_attrs(other="run"), svd)
    os.utime(svd, ns=(then, then))
    (copy / "results/logs/arrays/mine/noise_check.log").unlink()
    rules = pending(copy)
    assert {"reconstruction", "fisher", "noise_check"} <= rules and "svd" not in rules


@pytest.mark.long
def test_changed_code_reruns_what_imports_it(copy, tmp_path):
    root = tmp_path / "checkout"
    for name in ("src", "workflow", "profiles"):
        shutil.copytree(ROOT / name, root / name)
    shutil.copy2(ROOT / "Snakefile", root)

    def after_editing(module):
        with (root / module).open("a") as file:
            file.write("\nEDITED = True\n")
        return pending(copy, root=root)

    configure(copy, merge(SMALL, {"background": {"gamma": 3}}))
    assert after_editing("workflow/scripts/common/plotting/style.py") == {"map_figures", "fisher_figure"}
    rules = after_editing("src/ptamap/maps/linear/svd.py")
    assert {"svd", "maps"} <= rules and not {"catalogue", "residuals", "amplitudes"} & rules


@pytest.mark.long
def test_a_replaced_input_file_reruns_even_if_it_is_older(tmp_path):
    table, target = tmp_path / "my {list}.csv", "results/arrays/own/catalogue.nc"
    configure(tmp_path, SMALL | {"arrays": {"own": {"catalogue": table.name}}})
    for ra in (100, 200):
        table.write_text(f"name,ra_deg,dec_deg\nA,{ra},5\n")
        os.utime(table, (1e9, 1e9))
        snakemake(tmp_path, target)
        assert store.read(tmp_path / target).ra_deg == ra
    table.write_text("name,ra_deg,dec_deg\nA,400,5\n")
    said = snakemake(tmp_path, target, fails=True)
    assert said.splitlines()[-1].startswith("ptamap error: arrays.own.catalogue: my {list}.csv, line 2")
    assert "Traceback" not in said


@pytest.mark.long
def test_an_intermediate_that_is_replaced_by_an_older_file_reruns_what_rests_on_it(tmp_path):
    catalogue, target = tmp_path / "results/arrays/mine/catalogue.nc", "results/arrays/mine/residuals.nc"
    snakemake(configure(tmp_path, SMALL), target)
    store.write(store.read(catalogue).isel(pulsar=slice(7)), catalogue)
    os.utime(catalogue, (1e9, 1e9))
    assert "made from another results/arrays/mine/catalogue.nc" in snakemake(tmp_path, target)
    assert store.read(tmp_path / target).sizes["pulsar"] == 7 and not pending(tmp_path, target)


@pytest.mark.long
def test_of_a_table_of_galaxies_only_the_highest_frequency_bears_on_the_compressed_data(tmp_path):
    array = {"count": 5, "products": ["targets"]}
    configure(tmp_path, SMALL | {"targets": "g.csv", "arrays": {"mine": array}})
    target, table = "results/arrays/mine/compressed.nc", "name,ra_deg,dec_deg,frequency_hz\nA,{},5,{}\n"
    (tmp_path / "g.csv").write_text(table.format(10, 2e-8))
    snakemake(tmp_path, target)
    (tmp_path / "g.csv").write_text(table.format(20, 2e-8) + "B,1,2,1e-8\n")
    assert not pending(tmp_path, target)
    (tmp_path / "g.csv").write_text(table.format(20, 9e-8))
    assert pending(tmp_path, target) == {"compressed"}


@pytest.mark.long
def test_a_run_killed_again_and_again_resumes_to_the_same_numbers(finished, tmp_path):
    configure(tmp_path, SMALL)
    folder = tmp_path / "results"
    # While a job runs, just as one has written its output, and once more.
    for awaited in ("logs/arrays/mine/residuals.log", "arrays/mine/amplitudes.nc", "arrays/mine/10nHz/full/svd.nc"):
        run = subprocess.Popen(command(MAPS), cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL)
        while not (folder / awaited).exists():
            assert run.poll() is None
            time.sleep(0.002)
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
        assert all(store.read(path).data_vars for path in folder.rglob("*.nc"))
    (folder / ".maps.nc.0123abcd.part").write_text("half")
    # On one core, which must give the numbers of two.
    snakemake(tmp_path, MAPS, cores=1)
    assert store.read(tmp_path / MAPS).identical(store.read(finished[0] / MAPS)) and not list(folder.rglob("*.part"))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    store.write(xr.Dataset({"x": 1j}), tmp_path / "a.nc")
    with pytest.raises(TypeError):
        store.write(xr.Dataset({"x": 2}, attrs={"bad": {}}), tmp_path / "a.nc")
    assert store.read(tmp_path / "a.nc").x == 1j and len(list(tmp_path.iterdir())) == 1
    xr.Dataset(attrs={"format_version": 99}).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="Upgrade"):
        store.read(tmp_path / "a.nc")


def test_two_runs_cannot_share_a_results_folder(tmp_path):
    claim(configure(tmp_path, SMALL) / "results")
    assert "Another run is writing" in snakemake(tmp_path, fails=True)


def test_bad_settings_stop_before_any_job(tmp_path):
    said = snakemake(configure(tmp_path, SMALL), "--config", "maps={lmaks: 4}", fails=True)
    assert "ptamap error: maps.lmaks" in said and "Traceback" not in said and not (tmp_path / "results").exists()


@pytest.mark.long
def test_the_reason_for_a_rerun_shows_the_setting_and_mtime_alone_ignores_it(copy):
    configure(copy, merge(SMALL, {"maps": {"cutoff": 0.25}}))
    reason = next(line for line in snakemake(copy, "-n").splitlines() if "Params have changed" in line)
    assert re.search(r'before: .*"cutoff": 0.1,.* now: .*"cutoff": 0.25,', reason)
    os.utime(copy / MAPS)
    (copy / ".snakemake/metadata").rename(copy / "unused")
    assert pending(copy, "--rerun-triggers", "mtime") == {"map_figures"}


@pytest.mark.long
def test_a_report_refuses_stale_results_until_they_are_touched(copy):
    configure(copy, merge(SMALL, {"maps": {"cutoff": 0.25}}))
    said = snakemake(copy, "--report", "report.html", fails=True)
    assert "out of date" in said and "cutoff" in said and not (copy / "report.html").exists()
    before = (copy / MAPS).read_bytes()
    snakemake(copy, "--touch")
    assert pending(copy) == set() and (copy / MAPS).read_bytes() == before


@pytest.mark.long
def test_any_file_can_be_asked_for_and_what_is_left_over_is_named(copy):
    design = "results/arrays/mine/10nHz/earth/design.nc"
    assert "Add it to frequencies_hz" in snakemake(copy, MAPS.replace("10nHz", "7nHz"), fails=True)
    assert "no longer makes" not in snakemake(copy, design) and store.read(copy / design).model == "earth"
    said = snakemake(copy).splitlines()
    assert said[-2].startswith("ptamap results are in results") and said[-1].endswith(": arrays/mine/10nHz/earth.")


@pytest.mark.long
def test_a_dry_run_states_how_long_the_work_would_take(tmp_path):
    long = {"arrays": {"mine": {"products": ["background"]}}, "background": {"null_skies": 10**9}}
    said = snakemake(configure(tmp_path, merge(SMALL, long)), "-n")
    assert re.search(r"estimates about \d+ months on 2 cores .* mostly in background_nulls", said)


@pytest.mark.long
def test_the_rules_are_plain(tmp_path):
    text = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    rules = dict(re.findall(r"^rule (\w+):\n((?:    .*\n)+)", text, re.MULTILINE))
    for name, body in rules.items():
        assert body.startswith('    """') and all(f"    {part}:" in body for part in ("output", "log", "params"))
        if name != "sweep_plan":
            assert all(
                callable(function_of(step.name)) for step in graph().rules[name].params.call.declared.steps.values()
            )
    listed = snakemake(configure(tmp_path, SMALL), "--list-rules")
    assert len(rules) > 55 and all(re.search(f"^{name}\\b", listed, re.MULTILINE) for name in rules)
    assert "Congratulations" in snakemake(tmp_path, "--lint")


@pytest.mark.long
def test_as_a_module_whose_jobs_see_only_their_declared_inputs(tmp_path):
    (tmp_path / "my list.csv").write_text("name,ra_deg,dec_deg\nA,10,5\nB,80,-5\n")
    (tmp_path / "config.yaml").write_text("a key of the outer workflow: 1")
    inner = SMALL | {"results_dir": "out", "arrays": {"own": {"catalogue": "my list.csv"}}}
    (tmp_path / "Snakefile").write_text(
        f"""
rule first:
    input: "out/arrays/own/residuals.nc"

module ptamap:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: {inner!r}

use rule * from ptamap as sky_*

use rule catalogue from ptamap as sky_catalogue with:
    shadow: "copy-minimal"

use rule residuals from ptamap as sky_residuals with:
    shadow: "copy-minimal"
"""
    )
    snakemake(tmp_path, root=tmp_path)
    assert store.read(tmp_path / "out/arrays/own/residuals.nc").ra_deg.values.tolist() == [10, 80]
    shutil.rmtree(tmp_path / ".snakemake")
    rules = pending(tmp_path, "sky_all", root=tmp_path)
    assert "sky_map_figures" in rules and "sky_residuals" not in rules


@pytest.mark.long
def test_a_dry_run_with_conda_names_our_environment(tmp_path, monkeypatch):
    conda = tmp_path / "bin/conda"
    conda.parent.mkdir()
    about = json.dumps({"platform": "linux-64", "conda_prefix": str(tmp_path), "get": {"channel_priority": "strict"}})
    conda.write_text(f"""#!/bin/sh\ncase $1 in --version) echo conda 25.1.0;; *) echo '{about}';; esac\n""")
    conda.chmod(0o755)
    monkeypatch.setenv("PATH", f"{conda.parent}:{os.environ['PATH']}")
    said = snakemake(configure(tmp_path, SMALL), "-n", "--sdm", "conda")
    assert "environment.yml will be created" in said and "svd" in rules_in(said)


def test_an_input_edited_while_its_job_runs_leaves_no_result(tmp_path, monkeypatch):
    table, result = tmp_path / "list.csv", tmp_path / "catalogue.nc"
    table.write_text("name,ra_deg,dec_deg\nA,10,5\n")
    call, read = (
        provenance.describe_call("timing.steps.listed_catalogue", {"catalogue": str(table)}),
        timing.listed_catalogue,
    )

    def read_as_edited(**settings):
        table.write_text("name,ra_deg,dec_deg\nA,200,5\n")
        return read(**settings)

    monkeypatch.setattr(timing, "listed_catalogue", read_as_edited)
    with pytest.raises(SystemExit, match=r"list\.csv changed during the run"):
        run_job(call, {}, {"nc": str(result)}, 1, str(tmp_path / "log"), "cache")
    assert not result.exists()


def test_a_missing_tim_file_among_hundreds_ends_in_a_few_lines(tmp_path):
    (tmp_path / "data").mkdir()
    for number in range(300):
        name = f"J{number:04d}+0000"
        (tmp_path / f"data/{name}.par").write_text(f"PSRJ {name}\nRAJ 01:00:00\nDECJ 05:00:00\nF0 300\nPEPOCH 55000\n")
        (tmp_path / f"data/{name}.tim").write_text("FORMAT 1\nINCLUDE backends/lost.tim\n")
    configure(tmp_path, SMALL | {"engine": "pint", "arrays": {"own": {"timing": "data"}}})
    said = snakemake(tmp_path, "results/arrays/own/residuals.nc", "--quiet", "rules", fails=True)
    assert said.splitlines()[-1].startswith("ptamap error:") and "lost.tim" in said.splitlines()[-1]
    assert len(said) < 2000 and "Traceback" not in said


@pytest.mark.long
def test_a_sweep_equals_an_array_s_own_run_and_computes_only_new_points(copy):
    def cache_after(counts):
        grid = {"array.count": counts, "maps.cutoff": [0.1, 0.3], "seed": [1, 2]}
        settings = SMALL | {"sweeps": {"size": {"array": "mine", "grid": grid, "jobs": len(counts)}}}
        snakemake(configure(copy, settings), "results/sweeps/size/batches/points_0.nc" if len(counts) == 1 else "all")
        return {path: path.stat().st_mtime_ns for path in copy.glob("results/cache/*/*.nc")}

    own = {path: path.stat().st_mtime_ns for path in copy.glob("results/arrays/**/*.*")}
    before, after = cache_after([120]), cache_after([120, 30])
    # For each seed: the amplitudes once, and scores twice.
    assert len(before) == 2 * 3 and len(after) == 2 * len(before) and before.items() <= after.items()
    assert all(path.stat().st_mtime_ns == when for path, when in own.items())
    sweep = store.read(copy / "results/sweeps/size/sweep.nc")
    single = store.read(copy / MAPS.replace("maps.nc", "reconstruction.nc"))
    assert sweep.modes_kept.dims == ("array.count", "maps.cutoff", "seed", "model") and sweep.attrs["seed"] == "1, 2"
    point = {"array.count": 120, "maps.cutoff": 0.1, "seed": 1, "model": "full"}
    np.testing.assert_array_equal(sweep.relative_error.sel(point), single.relative_error)
    for place in itertools.product([120, 30], [0.1, 0.3], [1, 2]):
        steps = json.loads(sweep.point_settings.sel(dict(zip(point, (*place, "full"), strict=True))).item()).values()
        used = {key: value for step in steps for key, value in step.items()}
        assert (used["count"], used["cutoff"], used["seed"]) == place
    table = pd.read_csv(copy / "results/sweeps/size/sweep.csv").set_index(list(point))
    assert len(table) == 8 and table.loc[tuple(point.values())].modes_kept == single.modes_kept
    assert (copy / "results/figures/sweep_size.png").exists()
