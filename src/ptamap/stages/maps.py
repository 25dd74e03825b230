"""Maps of strain, uncertainty and signal-to-noise."""

import numpy as np
import xarray as xr

from ptamap.response.maps import StrainTransform


def synthesise(reconstruction: xr.Dataset, nside: int) -> xr.Dataset:
    """HEALPix maps over the source direction, and the injected sky cut to a like number of modes."""
    lmax = reconstruction.attrs["lmax"]
    transform, pixels, unit = StrainTransform(lmax, nside), ("polarisation", "pixel"), {"units": "sr-1"}
    strain = transform.to_maps(reconstruction.coefficient.values)
    uncertainty = noise = np.sqrt(transform.variance(reconstruction.covariance_factor.values.T))
    if "noise_factor" in reconstruction:
        noise = np.sqrt(transform.variance(reconstruction.noise_factor.values.T))
    out = reconstruction[["ra_deg", "dec_deg", "source_ra_deg", "source_dec_deg"]].assign_coords(
        polarisation=["plus", "cross"]
    )
    out = out.assign(
        strain=(pixels, strain, unit),
        uncertainty=(pixels, uncertainty, unit),
        snr=(pixels, np.abs(strain) / np.where(noise > 0, noise, np.nan)),
    )
    out.attrs = {"nside": nside, "ordering": "RING", "frame": "ICRS", "direction": "source", "lmax": lmax}
    if "ideal_coefficient" in reconstruction:
        top = int(np.clip(np.round(float(reconstruction.filled_multipole)), 2, lmax))
        ideal = reconstruction.ideal_coefficient.values * (reconstruction.l.values <= top)
        out["ideal_strain"] = (pixels, transform.to_maps(ideal), unit | {"lmax": top})
    return out
