"""Diagnostics of the Fisher matrix."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ptamap.inverse import diagnostics
from ptamap.response.directions import separation
from ptamap.stages.decomposition import decomposition_of
from ptamap.stages.design import mode_coordinates
from ptamap.timing.pulsars import pulsar_vectors

# The square matrices are stored for this many leading pulsars and modes.
_MOST = 1000


def diagnose(design: xr.Dataset, svd: xr.Dataset) -> xr.Dataset:
    """Spectrum, rank, condition number, mode sensitivity, and the cosines between rows and between columns."""
    parts, response = decomposition_of(svd), design.response.sel(pulsar=svd.pulsar.values).values
    vectors = pulsar_vectors(svd)[:_MOST]
    leading = replace(parts, right=parts.right[:, :_MOST])
    rows, columns = ("row", "other_row"), ("column", "other_column")
    variables = {
        "singular_value": ("singular", parts.values, {"units": "1"}),
        "rank": parts.rank,
        "condition_number": diagnostics.condition_number(parts),
        "fisher_matrix": (columns, diagnostics.fisher_matrix(leading), {"units": "1"}),
        "mode_sensitivity": ("mode", diagnostics.mode_sensitivity(response)),
        "y": ("pulsar", svd.y.values, {"units": "rad"}),
        "row_cosine": (rows, np.abs(diagnostics.row_cosines(response[:_MOST])).astype(np.float32)),
        "separation_deg": (rows, np.degrees(separation(vectors[:, None], vectors)).astype(np.float32)),
        "column_cosine": (columns, np.abs(diagnostics.column_cosines(response[:, :_MOST])).astype(np.float32)),
    }
    return xr.Dataset(variables, {"pulsar": svd.pulsar.values, **mode_coordinates(svd.attrs["lmax"])})
