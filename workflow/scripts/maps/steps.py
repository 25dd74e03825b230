"""From amplitudes to maps, for each array, frequency and response model."""

import numpy as np
import xarray as xr

from ptamap.errors import NOTE, InputError, listing, warn
from ptamap.io.csv_files import rows_of, write_csv
from ptamap.io.sky_maps import write_linear_maps
from ptamap.maps.linear.fidelity import InjectedSources
from ptamap.maps.linear.placement import Survey, prior_precision
from ptamap.maps.linear.reconstruction import mode_coordinates, pixel_maps, reconstruction_dataset
from ptamap.maps.linear.svd import decompose, decomposition_in, truncated_estimate, whiten, wiener_estimate
from ptamap.maps.linear.weighting import model_arms, warn_of_incoherent, weigh
from ptamap.response.design import design_matrix as response_matrix
from ptamap.response.maps import pixel_angles
from ptamap.seeds import stream
from ptamap.timing.pulsars import pulsar_angles
from workflow.scripts.common.tables import Outputs

_PLACEMENT_NSIDE = 16


def design_matrix(
    catalogue: xr.Dataset, frequency_hz: float, model: str, lmax: int, max_phase_error_rad: float
) -> xr.Dataset:
    """R, with Earth-term rows for pulsars whose distance is too poor for the full response."""
    design = model_arms(catalogue, frequency_hz, model, max_phase_error_rad).assign_coords(mode_coordinates(lmax))
    warn_of_incoherent(design, max_phase_error_rad)
    response = response_matrix(*pulsar_angles(design), lmax, design.y.values)
    design["response"] = (("pulsar", "mode"), response, {"units": "1"})
    return design.assign_attrs(frequency_hz=frequency_hz, model=model, lmax=lmax)


def svd(design: xr.Dataset, amplitudes: xr.Dataset, estimator: str, prior_power: float | None) -> xr.Dataset:
    """The SVD of the whitened design matrix of the pulsars that the amplitude fit kept."""
    design = design.sel(pulsar=amplitudes.pulsar.values)
    pulsars = design.drop_vars("response").drop_attrs(deep=False)
    chosen = amplitudes.sel(frequency=design.attrs["frequency_hz"])
    out = weigh(pulsars, chosen, design.attrs["lmax"], estimator, prior_power)
    parts = decompose(design.response.values, out.noise_variance.values)
    return out.assign(
        left=(("pulsar", "singular"), parts.left),
        singular_value=("singular", parts.values, {"units": "1"}),
        right=(("singular", "mode"), parts.right),
        whitened=("pulsar", whiten(out.noise_variance.values, out.amplitude.values)),
    )


def _wiener_power(pulsars: xr.Dataset) -> float | None:
    return float(pulsars.sky_power) if pulsars.attrs["estimator"] == "wiener" else None


def _warn_of_little_freedom(freedom: int) -> None:
    if freedom == 0:
        warn(
            "As many modes are kept as there are pulsars, so sigma-hat squared is undefined and errors rest on "
            "the noise model."
        )
    elif freedom < 10:
        warn(
            f"Errors are scaled by a sigma-hat squared with only {freedom} degrees of freedom. Consider "
            "maps.rescale_errors: false."
        )


def reconstruction(
    svd: xr.Dataset, sources: InjectedSources, cutoff: float, modes: int | None, rescale_errors: bool
) -> xr.Dataset:
    """The truncated-SVD or Wiener estimate, whichever the SVD was weighted for."""
    parts = decomposition_in(svd)
    data = svd.whitened.values
    if (power := _wiener_power(svd)) is not None:
        estimate = wiener_estimate(parts, data, power, svd.ellipticity.values)
    else:
        estimate = truncated_estimate(parts, data, cutoff, modes, rescale_errors, svd.ellipticity.values)
        if rescale_errors:
            _warn_of_little_freedom(data.size - int(estimate.modes_kept))
    return reconstruction_dataset(estimate, svd, sources, "dense")


def iterative(
    amplitudes: xr.Dataset,
    frequency_hz: float,
    model: str,
    lmax: int,
    max_phase_error_rad: float,
    estimator: str,
    prior_power: float | None,
    sources: InjectedSources,
    cutoff: float,
    modes: int | None,
    rescale_errors: bool,
    epsilon: float,
    error_draws: int,
    seed: int,
    threads: int = 1,
) -> xr.Dataset:
    """The same dataset as `reconstruction`, from the iterative solver."""
    from ptamap.maps.linear.iterative import IterativeSolver

    pulsars = model_arms(amplitudes, frequency_hz, model, max_phase_error_rad)
    warn_of_incoherent(pulsars, max_phase_error_rad)
    pulsars = weigh(pulsars, amplitudes.sel(frequency=frequency_hz), lmax, estimator, prior_power)
    power = _wiener_power(pulsars)
    if power is None:
        warn(f"{NOTE}The iterative solver applies the cutoff to whole multipoles rather than to singular values.")
    theta, phi = pulsar_angles(pulsars)
    solver = IterativeSolver(
        theta, phi, lmax, pulsars.y.values, pulsars.noise_variance.values, power, cutoff, modes, epsilon, threads
    )
    estimate = solver.solve(pulsars.amplitude.values, error_draws, stream(seed, "error draws"), rescale_errors)
    return reconstruction_dataset(estimate, pulsars, sources, "iterative").assign(iterations=solver.iterations)


def maps(reconstruction: xr.Dataset, nside: int) -> xr.Dataset:
    """HEALPix maps, with the positions of the pulsars and of any injected sources."""
    pixels = pixel_maps(reconstruction, nside)
    positions = reconstruction[["ra_deg", "dec_deg", "source_ra_deg", "source_dec_deg"]].drop_attrs(deep=False)
    return positions.assign(pixels).assign_attrs(pixels.attrs)


def fits(maps: xr.Dataset, outputs: Outputs) -> None:
    """The maps as a HEALPix table."""
    write_linear_maps(maps, outputs["fits"])


def _new_pulsars(candidates: str, members: np.ndarray) -> xr.Dataset:
    """The catalogue `candidates` without the array's members."""
    from ptamap.io.catalogue import read_catalogue
    from ptamap.timing.names import name_key

    listed = read_catalogue(candidates)
    known = {name_key(name) for name in members}
    new = np.array([name_key(name) not in known for name in listed.pulsar.values])
    if not new.any():
        raise InputError(f"placement.candidates: all pulsars of {candidates} are in the array already. List others.")
    if not new.all():
        names = listing(listed.pulsar.values[~new], most=5)
        warn(f"{NOTE}These candidates are in the array already, and are not ranked: {names}.")
    return listed.isel(pulsar=new)


def placement(svd: xr.Dataset, candidates: str | None, cutoff: float, max_phase_error_rad: float) -> xr.Dataset:
    """The information from a new pulsar of the array's median noise, on a map and for each candidate."""
    parts = decomposition_in(svd)
    noise = float(svd.noise_variance.median())
    precision = prior_precision(parts, cutoff, _wiener_power(svd))
    survey = Survey(response_matrix(*pulsar_angles(svd), svd.attrs["lmax"], svd.y.values), parts, noise, precision)
    theta, phi = pixel_angles(_PLACEMENT_NSIDE)
    merit = survey.merit(theta, phi, np.full_like(theta, np.quantile(svd.y.values, 0.5, method="higher")))
    out = svd[["ra_deg", "dec_deg"]].assign({name: ("pixel", values) for name, values in merit._asdict().items()})
    out.attrs = {"nside": _PLACEMENT_NSIDE, "ordering": "RING"}
    out.attrs |= {"prior_precision": precision, "new_noise_variance": noise}
    if not candidates:
        return out
    new = _new_pulsars(candidates, svd.pulsar.values)
    new = model_arms(new, svd.attrs["frequency_hz"], svd.attrs["model"], max_phase_error_rad)
    merit = survey.merit(*pulsar_angles(new), new.y.values)
    order = np.argsort(-merit.gain_bits, kind="stable")
    columns = {"ra_deg": new.ra_deg.values, "dec_deg": new.dec_deg.values, **merit._asdict()}
    out = out.assign({f"candidate_{name}": ("candidate", values[order]) for name, values in columns.items()})
    return out.assign_coords(candidate=new.pulsar.values[order])


def candidate_table(placement: xr.Dataset, outputs: Outputs) -> None:
    """Candidate pulsars, best first."""
    table = rows_of(placement, "candidate").rename(columns=lambda name: name.removeprefix("candidate_"))
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    write_csv(table, outputs["csv"])
