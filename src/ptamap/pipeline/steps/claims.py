"""The paper's quantitative statements against what this run measures."""

import xarray as xr

from ptamap.pipeline.claims.arrays import beam_claims, experiment_claims
from ptamap.pipeline.claims.theory import theory_claims
from ptamap.timing.pulsars import pulsar_angles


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
