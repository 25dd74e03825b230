"""Refresh the small pictures in docs/img from results/figures, and the rule graph (which needs Graphviz)."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image

from ptamap.files import replacing

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 1000
# Each picture, and the arguments of the Snakemake run that makes it.
PICTURES = {
    "map_short_full": "",
    "sources_long": "",
    "binaries_first": "--configfile examples/first_run.yaml",
    "estimators": "",
    "background_stochastic": "",
    "calibration_stochastic": "calibration",
    "galaxy": "galaxy",
    "sensitivity_polarisations": "",
    "sweep_distance": "--configfile examples/distance.yaml",
    "sweep_count": "--configfile examples/count.yaml",
    "sweep_localisation": "--configfile examples/localisation.yaml",
    "fringes_a": "--configfile examples/strong_binary.yaml",
    "sensitivity_future_curves": "--configfile examples/forecast.yaml",
    "sweep_known_distances": "--configfile examples/known_distances.yaml",
    "sky_world_tensor": "--configfile examples/world.yaml",
    "agreement_world": "--configfile examples/world.yaml",
}


def save(image, name):
    image = image.convert("RGB")
    image.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    # 256 colours would band this one.
    if name != "sky_world":
        image = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    with replacing(ROOT / "docs/img" / f"{name}.png") as draft:
        image.save(draft, "PNG", optimize=True)
    print(f"Refreshed {name}")


if __name__ == "__main__":
    for name, arguments in PICTURES.items():
        if not (path := ROOT / "results/figures" / f"{name}.png").exists():
            print(f"Kept {name}; to refresh it, first run: ptamap run {arguments}")
            continue
        with Image.open(path) as picture:
            save(picture, {"sky_world_tensor": "sky_world"}.get(name, name))
    if shutil.which("dot"):
        graph = subprocess.run(
            [sys.executable, "-m", "snakemake", "paper", "--rulegraph"], cwd=ROOT, capture_output=True, check=True
        )
        drawn = subprocess.run(
            ["dot", "-Tpng", "-Gdpi=110", "-Granksep=0.3", "-Gnodesep=0.15"],
            input=graph.stdout,
            capture_output=True,
            check=True,
        )
        save(Image.open(io.BytesIO(drawn.stdout)), "rule_graph")
    else:
        print("Kept rule_graph; refreshing it needs Graphviz's dot")
