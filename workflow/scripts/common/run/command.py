"""The `ptamap` command: the packaged workflow, run from any folder."""

import argparse
import hashlib
import itertools
import json
import os
import re
import shutil
import sys
from pathlib import Path

import yaml

from ptamap import __version__
from ptamap.errors import ERROR, InputError
from ptamap.files import check_writable, replacing, write_text
from workflow.scripts.common.config.loading import read_yaml

_ROOT = Path(__file__).parents[4]
_TARGETS = {
    "all": "the default: the paper, every array's products, and the sweeps",
    "paper": "the paper's figures and the claims table",
    "sweeps": "the sweeps alone",
    "releases": "only the files of the public releases that the config names",
    "evidence": "Bayes factors of the background models",
    "calibration": "the anisotropy test on simulated skies",
    "galaxy": "the recoverable multipole against pulsar count",
    "results/...": "any one file, such as results/arrays/long/10nHz/full/maps.fits",
}
_USES = """
  ptamap init --extras
  ptamap run --configfile examples/first_run.yaml
  ptamap run paper --cores 2
  ptamap run --config maps.lmax=6 arrays.long.count=100
  ptamap run --report report.html
"""
# With any of these, Snakemake prints what it always does.
_TALKATIVE = r"--(quiet|verbose|dry-?run|printshellcmds|profile|executor|debug)|-[a-zA-Z]*[npqe]"


def _epilogue() -> str:
    examples = sorted(path.name for path in _ROOT.glob("examples/*.yaml"))
    targets = "".join(f"  {name:13}{makes}\n" for name, makes in _TARGETS.items())
    return f"targets of `ptamap run`:\n{targets}\nfor instance:{_USES}\nexamples/ holds:\n  " + "\n  ".join(examples)


def _init(folder: Path, extras: bool) -> None:
    """Copy the config into a folder, and with `extras` the examples, Slurm profile and manual. Nothing is replaced."""
    sources = [_ROOT / "config.yaml"]
    if extras:
        sources += [*sorted(_ROOT.glob("examples/*.yaml")), _ROOT / "workflow/profiles/slurm/config.yaml"]
        sources.append(_ROOT / "CHANGELOG.md")
        sources += sorted(path for path in _ROOT.glob("docs/**/*") if path.suffix in (".md", ".png"))
    missing = [source for source in sources if not (folder / source.relative_to(_ROOT)).exists()]
    if not missing:
        raise InputError(
            f"{folder / 'config.yaml'} exists already, and is left as it is. Move it away for a fresh one."
        )
    for source in missing:
        with replacing(folder / source.relative_to(_ROOT)) as draft:
            shutil.copyfile(source, draft)
    for name in dict.fromkeys(source.relative_to(_ROOT).parts[0] for source in missing):
        print(f"Wrote {folder / name}")
    if extras:
        print(f"The manual begins with {folder / 'docs/lessons/first-run.md'}")


def _install_tempo2() -> None:
    """Install Tempo2, or else stop with one line that says why not."""
    from ptamap.io.engines.installation import install_tempo2

    try:
        install_tempo2()
    except (InputError, OSError) as reason:
        sys.exit(f"ptamap has no Tempo2, so the built-in engine and PINT take its place: {reason}.")
    print("ptamap can use Tempo2.")


def _config_file(name: str, first: bool, workdir: Path) -> str:
    """A config file as Snakemake can read it: itself, or a copy in plain UTF-8."""
    path = Path(name)
    if not first and path.suffix.lower() not in (".yaml", ".yml", ".json"):
        raise InputError(f"{name} follows --configfile, so it is taken for a config. Put targets before --configfile.")
    settings = read_yaml(path)
    if path.read_bytes().isascii() and b"\0" not in path.read_bytes():
        return name
    text = yaml.safe_dump(settings, sort_keys=False)
    copy = workdir / ".snakemake/ptamap-configs" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.yaml"
    write_text(copy, text)
    return str(copy)


def _setting(entry: str) -> str:
    """An entry of --config, with a dotted key as the nested one that Snakemake takes.

    >>> _setting("arrays.long.count=100")
    'arrays={"long": {"count": "100"}}'
    """
    key, equals, value = entry.partition("=")
    if not equals:
        raise InputError(f"{entry} follows --config, so it is taken for a key=value. Put targets before --config.")
    top, *inner = key.split(".")
    if not re.fullmatch(r"[A-Za-z_][\w-]*\w", top) or not all(inner):
        raise InputError(f"--config {key}: this is no key. Write one of config.yaml, such as maps.lmax=6.")
    if any(part.isdigit() for part in inner) and "sources" in key.split("."):
        raise InputError(f"--config {key}: a list is replaced whole. Give all of it, or use a --configfile.")
    if inner and not value.startswith(("[", "{")):
        value = json.dumps(value or "null")
    for part in reversed(inner):
        value = f"{{{json.dumps(part)}: {value}}}"
    return f"{top}={value}"


def snakemake_options(options: list[str]) -> list[str]:
    """The options of `ptamap run`, checked, and translated where Snakemake would stop with a traceback."""
    joined = r"--(configfiles?|config|directory)="
    words = [part for word in options for part in (word.split("=", 1) if re.match(joined, word) else [word])]
    workdir = next((Path(b) for a, b in itertools.pairwise(words) if a in ("--directory", "-d")), Path())
    check_writable(workdir / ".snakemake", "working directory")
    out: list[str] = []
    flag = ""
    for word in words:
        if word.startswith("-"):
            flag = word
        elif flag in ("--configfile", "--configfiles"):
            word = _config_file(word, out[-1] == flag, workdir)
        elif flag in ("--config", "-C"):
            word = _setting(word)
        out.append(word)
    return out


def _start_workflow(options: list[str]) -> None:
    """Replace this process by Snakemake, with our Snakefile and the user's options."""

    def given(pattern: str) -> bool:
        return any(re.match(pattern, option) for option in options)

    if given("(--help|-h)$"):
        print(f"usage: ptamap run [TARGET ...] [any option of `snakemake --help`]\n\n{_epilogue()}")
        return
    if not Path("config.yaml").exists() and not given("--configfile|--directory|-d"):
        raise InputError("There is no config.yaml here. Run `ptamap init` first, or give --configfile.")
    profile = "SNAKEMAKE_PROFILE" in os.environ
    defaults = [] if profile or given(_TALKATIVE) else ["--quiet", "rules", "host"]
    defaults += [] if profile or given("--cores|-c|--jobs|-j|--profile") else ["--cores=all"]
    snakefile = f"--snakefile={_ROOT / 'Snakefile'}"
    command = [sys.executable, "-P", "-m", "snakemake", *defaults, snakefile, *snakemake_options(options)]
    os.execv(sys.executable, command)


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(
        prog="ptamap",
        description="Map the nanohertz gravitational-wave sky.",
        epilog=_epilogue(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ptamap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a commented config.yaml; never overwrites")
    init.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to write (default: here)")
    init.add_argument("--extras", action="store_true", help="also write examples/, the manual and the Slurm profile")
    commands.add_parser("run", help="run the workflow on ./config.yaml; all options go to Snakemake")
    commands.add_parser("install-tempo2", help="install Tempo2 and libstempo inside this Python's environment")
    try:
        if sys.argv[1:2] == ["run"]:
            _start_workflow(sys.argv[2:])
        elif (arguments := parser.parse_args()).command == "init":
            _init(arguments.folder, arguments.extras)
        else:
            _install_tempo2()
    except InputError as error:
        sys.exit(f"{ERROR}{error}")
    except OSError as error:
        sys.exit(f"{ERROR}{error.filename}: {error.strerror}. Choose a folder that you can write to.")
