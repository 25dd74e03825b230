"""The Galaxy study as a whole: the recoverable l against the number of pulsars."""

import numpy as np
import xarray as xr

from ptamap.inverse.diagnostics import recoverable_multipole
from ptamap.inverse.transition import pulsars_needed, scaling_exponent, transition_multipole


def summarise(runs: list[xr.Dataset], frequency_hz: float, distance_kpc: float, reference_pulsars: float) -> xr.Dataset:
    """The highest recoverable l, the power law N ∝ l^k through it, and the count that reaches l₁→₂."""
    out = xr.merge(runs, join="outer", compat="no_conflicts", combine_attrs="drop")
    lmax, counts, goal = (
        int(out.multipole.max()),
        out["count"].values,
        transition_multipole(frequency_hz, distance_kpc),
    )
    reach = xr.apply_ufunc(recoverable_multipole, out.relative_error, input_core_dims=[["multipole"]], vectorize=True)

    def law(l: np.ndarray) -> tuple[float, float, float]:
        # An array that fails the quadrupole, or passes every l, says nothing of the slope. Near l = 2 the
        # Fisher law is a power of l + ½ rather than of l, so that is what is fitted.
        usable = (l > 2) & (l < lmax)
        exponent, error = scaling_exponent(counts[usable], l[usable] + 0.5)
        if l.max() >= goal:
            return (
                exponent,
                error,
                float(np.exp(np.interp(np.log(goal), np.log(np.maximum.accumulate(l)), np.log(counts)))),
            )
        return (exponent, error, counts[-1] * ((goal + 0.5) / (l[-1] + 0.5)) ** exponent if l[-1] < lmax else np.nan)

    fitted = xr.apply_ufunc(law, reach, input_core_dims=[["count"]], output_core_dims=[[]] * 3, vectorize=True)
    laws = pulsars_needed(out.multipole.values, reference_pulsars)
    return out.assign(
        recoverable_multipole=reach,
        **dict(zip(("exponent", "exponent_error", "transition_count"), fitted, strict=True)),
        extrapolated=reach.max("count") < goal,
        transition_multipole=goal,
        paper_law=("multipole", laws.paper),
        fisher_law=("multipole", laws.fisher),
    )
