"""One look for all figures, and how they are saved."""

import inspect
import logging.handlers
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, ScalarFormatter
from matplotlib.transforms import Bbox

from ptamap.errors import InputError
from ptamap.files import read_text, replacing, write_text
from workflow.scripts.common.jobs.execution import function_of
from workflow.scripts.common.jobs.lineage import datasets_in, kind_of_data, rests_on_unconverged_fit
from workflow.scripts.common.tables import Outputs

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "0.45"
WIDTH = 7.2
MODELS = {"earth": "Earth term", "full": "full response"}
_STAMP: dict[str, Any] = {
    "size": 17,
    "color": "#C00000",
    "rotation": 12,
    "ha": "center",
    "va": "center",
    "zorder": 100,
    "in_layout": False,
    "bbox": {"facecolor": "white", "edgecolor": "#C00000", "alpha": 0.75},
}
# The label of simulated data has a strip of its own below the figure, of this height in inches.
_STRIP = 0.2
_LABEL: dict[str, Any] = {"size": 9, "style": "italic", "color": "#C00000", "va": "center", "in_layout": False}

# Without a date, the same figure is the same file. Stronger compression would double the time of writing a PNG.
_FORMATS: dict[str, Any] = {"pdf": {"metadata": {"CreationDate": None}}, "png": {"pil_kwargs": {"compress_level": 3}}}
_STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "axes.prop_cycle": cycler(color=COLOURS),
    "xtick.direction": "in",
    "ytick.direction": "in",
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


def _lay_out(figure: Figure) -> None:
    """Fix the layout, for all formats. Each would otherwise be drawn twice."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        # Typesetting is slow, so only an axis that has a power of ten at its end gets it.
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_locs(axis.get_majorticklocs().tolist())
            formatter.set_useMathText(bool(formatter.get_offset()) or None)
    if figure.axes and (engine := figure.get_layout_engine()):
        engine.execute(figure)
    # These last until `save` leaves its style.
    matplotlib.rcParams.update({"figure.constrained_layout.use": False, "figure.autolayout": False})
    figure.set_layout_engine(None)


def _labelled(figure: Figure, label: str) -> Bbox:
    """Write a label below a figure. Returns the page, in inches, that holds both."""
    # Legends would follow the page's edge into the strip.
    for legend in figure.legends:
        box = legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted())
        legend.set_bbox_to_anchor(box, figure.transFigure)
    width, height = figure.get_size_inches()
    figure.text(0.01, -_STRIP / 2 / height, label, **_LABEL)
    return Bbox.from_extents(0, -_STRIP, width, height)


def read_style(path: str) -> Any:
    """The settings in a matplotlib style file. Matplotlib would only log a line that it cannot use."""
    complaints = logging.handlers.BufferingHandler(capacity=10**6)
    with tempfile.TemporaryDirectory() as scratch:
        write_text(plain := Path(scratch, "style"), read_text(Path(path).expanduser()))
        logging.getLogger("matplotlib").addHandler(complaints)
        style = matplotlib.rc_params_from_file(plain, use_default_template=False)
        logging.getLogger("matplotlib").removeHandler(complaints)
    if complaints.buffer:
        said = complaints.buffer[0].getMessage().strip().split("\n")[0].replace(repr(plain), path)
        raise InputError(f"figures.style: {said.replace(str(plain), path)}. Correct or remove that line.")
    return style


def save(
    draw: Callable[..., Figure], outputs: Outputs, style: str | None = None, titles: bool = True, **arguments: Any
) -> None:
    """Draw a figure, and write it to `outputs`, which are keyed by format.

    It is stamped if any of its datasets rests on a fit that has not converged, and labelled if any rests on a
    simulation or an injected signal. Without `titles`, it keeps only a title that says not to quote it.
    """
    with matplotlib.style.context(["default", _STYLE, read_style(style) if style else {}]):
        figure, datasets = draw(**arguments), datasets_in(arguments)
        if not titles and "do not quote" not in figure.get_suptitle():
            figure.suptitle("").set(visible=False, in_layout=False)
        if any(map(rests_on_unconverged_fit, datasets)):
            figure.text(0.5, 0.5, "Noise fit NOT CONVERGED: do not quote", **_STAMP)
        _lay_out(figure)
        page = _labelled(figure, label) if (label := kind_of_data(datasets)) else None
        for kind, path in outputs.items():
            with replacing(path) as draft:
                figure.savefig(draft, format=kind, bbox_inches=page, **_FORMATS.get(kind, {}))


def draw_all(module: str, outputs: Outputs, style: str | None, titles: bool, **offered: Any) -> None:
    """The step of every rule of figures. Its output NAME_png is drawn by the function NAME of this module."""
    for name in (key.removesuffix("_png") for key in outputs if key.endswith("_png")):
        draw = function_of(f"{module}.{name}")
        arguments = {key: x for key, x in offered.items() if key in inspect.signature(draw).parameters}
        save(draw, {kind: outputs[f"{name}_{kind}"] for kind in ("png", "pdf")}, style, titles, **arguments)


def literal(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def nanohertz(frequency_hz: float) -> str:
    """A frequency for a title."""
    return f"{frequency_hz * 1e9:.4g} nHz"


def power_of_ten(value: float, digits: int = 2) -> str:
    """A number in scientific notation, for use inside dollar signs."""
    if not np.isfinite(value):
        return r"\infty"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return rf"{mantissa}\times10^{{{int(exponent)}}}"


def scale_of(values: np.ndarray) -> tuple[float, str]:
    """A power of ten by which to divide these values, and its label."""
    top = np.nanmax(np.abs(values), initial=0.0)
    exponent = int(np.floor(np.log10(top))) if top > 0 else 0
    return 10.0**exponent, f"$10^{{{exponent}}}$"


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis of few decades at 1, 2 and 5."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def mark_multipoles(axes: Axes, lmax: int, label: str = "Multipole $l$") -> None:
    """On an axis that counts modes from 1, separate the multipoles and name them along the top."""
    l = np.arange(2, lmax + 1)
    total = (lmax + 1) ** 2 - 4
    axes.vlines((l + 1) ** 2 - 3.5, 0, 1, transform=axes.get_xaxis_transform(), color="0.85", linewidth=0.5, zorder=0)
    named = []
    last = -np.inf
    for multipole in range(2, lmax + 1):
        if (middle := multipole * (multipole + 1) - 3) - last > total / 55:
            named.append(multipole)
            last = middle
    top = axes.secondary_xaxis("top")
    top.set_xticks([n * (n + 1) - 3 for n in named], [str(n) for n in named], fontsize=8)
    top.tick_params(length=0)
    top.set_xlabel(label)
    axes.set_xlim(0.5, total + 0.5)


def probability(p: float) -> str:
    """A relation and a probability, to follow a "p" inside dollar signs.

    >>> probability(0.3), probability(0.0)
    ('= 0.30', '< 10^{-99}')
    """
    if p < 1e-99:
        return "< 10^{-99}"
    return f"= {p:.2f}" if p >= 0.0995 else f"= {p:.2g}" if p >= 1e-3 else f"= {power_of_ten(p)}"


def year_of(mjd: np.ndarray) -> np.ndarray:
    """Dates as years with a fraction."""
    return 2000 + (mjd - 51544.5) / 365.25
