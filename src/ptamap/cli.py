"""The `ptamap` command: the packaged workflow, run from any folder."""

import argparse
import os
import re
import sys
from pathlib import Path

from ptamap import __version__
from ptamap.errors import InputError
from ptamap.files import write_text


def workflow_root() -> Path:
    """The folder with the Snakefile: inside an installed package, else the checkout."""
    packaged = Path(__file__).parent / "_packaged"
    return packaged if packaged.is_dir() else Path(__file__).resolve().parents[2]


def _init(folder: Path, extras: bool) -> None:
    root = workflow_root()
    sources = [root / "config.yaml"]
    if extras:
        sources += [*sorted(root.glob("examples/*.yaml")), root / "workflow/profiles/slurm/config.yaml"]
    missing = [source for source in sources if not (folder / source.relative_to(root)).exists()]
    if not missing:
        raise InputError(
            f"{folder / 'config.yaml'} exists already, and is left as it is. Move it away for a fresh one."
        )
    for source in missing:
        write_text(folder / source.relative_to(root), source.read_text(encoding="utf-8"))
        print(f"Wrote {folder / source.relative_to(root)}")


def _run(options: list[str]) -> None:
    def given(pattern: str) -> bool:
        return any(re.match(pattern, option) for option in options)

    if not Path("config.yaml").exists() and not given("--configfile|--directory|-d|--help|-h$"):
        raise InputError("There is no config.yaml here. Run `ptamap init` first, or give --configfile.")
    cores = [] if given("--cores|-c|--jobs|-j|--profile") or "SNAKEMAKE_PROFILE" in os.environ else ["--cores=all"]
    command = [sys.executable, "-m", "snakemake", f"--snakefile={workflow_root() / 'Snakefile'}", *cores, *options]
    os.execv(sys.executable, command)


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="ptamap", description="Map the nanohertz gravitational-wave sky.")
    parser.add_argument("--version", action="version", version=f"ptamap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a commented config.yaml; never overwrites")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to write (default: here)")
    init.add_argument("--extras", action="store_true", help="also write examples/ and the Slurm profile")
    commands.add_parser("run", help="run the workflow on ./config.yaml; all options go to Snakemake")
    try:
        if sys.argv[1:2] == ["run"]:
            _run(sys.argv[2:])
        arguments = parser.parse_args()
        _init(arguments.folder, arguments.extras)
    except InputError as error:
        sys.exit(f"ptamap error: {error}")
    except OSError as error:
        sys.exit(f"ptamap error: {error.filename}: {error.strerror}. Choose a folder that you can write to.")
