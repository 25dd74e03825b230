"""What the `ptamap` command accepts, and what a run says."""

import errno
import re
import sys

import pytest
import xarray as xr
from runner import ROOT
from snakemake.cli import parse_config

from ptamap import cli, progress
from ptamap.errors import InputError
from ptamap.io import store
from workflow.scripts.common.config.loading import read_yaml
from workflow.scripts.common.config.schema import load
from workflow.scripts.common.jobs import provenance
from workflow.scripts.common.jobs.running import run_job
from workflow.scripts.common.run import run_summary
from workflow.scripts.common.run.command import snakemake_options


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_dotted_keys_reach_the_config():
    entries = ["maps.lmax=6", "maps.models=[earth]", "arrays.mine.catalogue=a: b, c.csv", "arrays.long=null", "seed=3"]
    config = load(None, parse_config(snakemake_options(["--config", *entries])[1:]))
    assert (config.maps.lmax, config.maps.models, config.seed) == (6, ["earth"], 3)
    assert config.arrays["mine"] == {"catalogue": "a: b, c.csv"} and "long" not in config.arrays


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "mine.yaml").write_text("results_dir: résultats\r\nseed: 4\r\n", encoding)
    _, passed = snakemake_options(["--configfile=mine.yaml"])
    assert (tmp_path / passed).read_bytes().isascii()
    assert read_yaml(tmp_path / passed) == {"results_dir": "résultats", "seed": 4}


@pytest.mark.parametrize(
    "options, message",
    [
        ("--configfile nowhere.yaml", "nowhere.yaml: No such file"),
        ("--configfile mine.yaml paper", "Put targets before --configfile"),
        ("--config seed=2 paper", "Put targets before --config"),
        ("--config maps..lmax=2", "this is no key"),
        ("--config sources.0.ra_deg=2", "replaced whole"),
        ("--directory mine.yaml/below", "Cannot write to mine.yaml/below"),
    ],
)
def test_bad_options_get_one_line(tmp_path, options, message):
    (tmp_path / "mine.yaml").write_text("seed: 2")
    with pytest.raises(InputError, match=message) as refusal:
        snakemake_options(options.split())
    assert "\n" not in str(refusal.value)


def test_help_names_every_target_and_example(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ptamap", "--help"])
    with pytest.raises(SystemExit):
        cli.main()
    targets = re.findall(r"^rule (\w+):", (ROOT / "Snakefile").read_text(), re.MULTILINE)
    assert {*targets, *(path.name for path in ROOT.glob("examples/*.yaml"))} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), RuntimeError("NetCDF: HDF error")])
def test_a_full_disk_gets_one_line_which_is_repeated_last(tmp_path, monkeypatch, capsys, fault):
    def fail(*arguments, **options):
        raise fault

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    call = provenance.describe_call("timing.steps.listed_catalogue", {"catalogue": "mpta"})
    with pytest.raises(SystemExit, match=r"^ptamap error: Cannot write to results.*Free some space[^\n]*$"):
        run_job(call, {}, {"nc": "results/catalogue.nc"}, 1, "job.log", "cache")
    run_summary.failure([tmp_path / "job.log"], tmp_path)
    assert capsys.readouterr().err.startswith("ptamap error: Cannot write to results")


def test_a_warning_of_many_jobs_is_said_once_and_in_short(tmp_path, capsys):
    pulsars = ", ".join(f"J{number:04d}+0000" for number in range(60))
    logs = [tmp_path / f"logs/arrays/real/{number}.log" for number in range(5)]
    logs[0].parent.mkdir(parents=True)
    for log in logs:
        log.write_text(f"Making it\nptamap warning: No distance for {pulsars}. Give a catalogue.\n")
    for name in ("arrays/real/maps.nc", "arrays/old/maps.nc"):
        store.write(xr.Dataset(), tmp_path / name)
    run_summary.success(tmp_path, logs, [], {str(tmp_path / "arrays/real/maps.nc")})
    where, warning, _, old = capsys.readouterr().err.splitlines()
    assert str(tmp_path) in where and old.endswith(": arrays/old.")
    assert warning.startswith("ptamap warning: real: No distance") and warning.endswith("Give a catalogue.")
    assert len(warning) < 340


def test_long_work_states_its_time_and_its_progress(capsys, monkeypatch):
    run_summary.outlook([("background_nulls", 10**7), ("background_nulls", 10**7), ("catalogue", 1)], cores=2)
    assert "about 4 months on 2 cores for 3 jobs, mostly in background_nulls" in capsys.readouterr().err
    clock = iter(range(0, 10**6, 60))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    assert len(list(progress.counted(range(100), 100, "Skies"))) == 100
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Skies: 1 of 100, about 99 minutes left" and len(lines) < 30


def test_init_writes_the_config_and_the_manual_and_replaces_nothing(tmp_path, monkeypatch):
    def ptamap(*arguments):
        monkeypatch.setattr(sys, "argv", ["ptamap", *arguments])
        cli.main()

    with pytest.raises(SystemExit, match="Run `ptamap init` first"):
        ptamap("run")
    (tmp_path / "config.yaml").write_text("seed: 5")
    with pytest.raises(SystemExit, match="exists already"):
        ptamap("init")
    ptamap("init", "--extras")
    assert (tmp_path / "config.yaml").read_text() == "seed: 5" and (tmp_path / "docs/lessons/first-run.md").exists()


def test_a_log_tells_of_an_edited_input_until_the_user_vouches_for_it(tmp_path):
    log, used = tmp_path / "job.log", tmp_path / "input.nc"
    call = provenance.describe_call("maps.steps.svd", {})
    used.write_text("one")
    log.write_text(provenance.closing_line(call, [used]))
    assert provenance.why_stale(log, call, vouched=False) is None
    used.write_text("another")
    assert provenance.why_stale(log, call, vouched=False) == f"it was made from another {used}"
    provenance.vouch(log, call)
    assert provenance.why_stale(log, call, vouched=False) is None
