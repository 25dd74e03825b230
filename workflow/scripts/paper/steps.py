"""The figures and numbers of Andrianov & Kopeikin that are not maps of an array."""

from typing import Any

import xarray as xr

from ptamap.claims import curves
from ptamap.claims.arrays import beam_claims, experiment_claims
from ptamap.claims.theory import theory_claims
from ptamap.timing.pulsars import pulsar_angles
from workflow.scripts.maps import steps as map_steps


def theory(
    frequency_hz: float, distance_kpc: float, tolerance: float, reference_pulsars: float, seed: int
) -> dict[str, xr.Dataset]:
    """All curves that need no array."""
    return {
        "regimes": curves.regimes(frequency_hz, distance_kpc, tolerance),
        "transition": curves.transition(frequency_hz, distance_kpc, tolerance, reference_pulsars),
        "sensitivities": curves.polarisation_sensitivities(frequency_hz, distance_kpc),
        "overlaps": curves.overlaps(seed),
    }


def estimators(
    design: xr.Dataset, amplitudes: xr.Dataset, prior_power: float | None, array: str, **truncation: Any
) -> xr.Dataset:
    """The error of the truncated SVD and of the Wiener estimate against l."""
    names = ["svd", "wiener"]
    results = [
        map_steps.reconstruction(map_steps.svd(design, amplitudes, name, prior_power), **truncation) for name in names
    ]
    kept = [result[["relative_error", "modes_kept", "recoverable_multipole"]].drop_attrs() for result in results]
    return xr.concat(kept, xr.DataArray(names, dims="estimator", name="estimator")).assign_attrs(array=array)


def claims(
    meerkat: xr.Dataset,
    fishers: list[xr.Dataset],
    reconstructions: list[xr.Dataset],
    arrays: list[str],
    as_published: bool,
) -> xr.Dataset:
    """All claims. A simulation with other settings than the paper's is reported but not judged."""
    cases = [(name, fisher.attrs["model"]) for name, fisher in zip(arrays, fishers, strict=True)]
    exact = [*theory_claims(), *beam_claims(*pulsar_angles(meerkat))]
    simulated = list(
        experiment_claims(dict(zip(cases, fishers, strict=True)), dict(zip(cases, reconstructions, strict=True)))
    )
    verdicts = [claim.verdict for claim in exact]
    verdicts += [claim.verdict if as_published else "not judged: other settings" for claim in simulated]
    every = exact + simulated
    numbers = {
        name: ("claim", [float(getattr(claim, name)) for claim in every])
        for name in ("paper", "measured", "low", "high")
    }
    return xr.Dataset({**numbers, "verdict": ("claim", verdicts)}, {"claim": [claim.text for claim in every]})
