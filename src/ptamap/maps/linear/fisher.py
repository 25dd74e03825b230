"""What the Fisher matrix says of an array, as a dataset."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ptamap.maps.linear import diagnostics
from ptamap.maps.linear.reconstruction import mode_coordinates
from ptamap.maps.linear.svd import decomposition_in
from ptamap.response.directions import separation
from ptamap.timing.pulsars import pulsar_vectors

# The Fisher diagnostics keep square matrices for this many leading pulsars and modes.
_LARGEST_SIDE = 1000


def fisher(design: xr.Dataset, svd: xr.Dataset) -> xr.Dataset:
    """Spectrum, rank, condition number, mode sensitivity, and the cosines between rows and between columns."""
    parts = decomposition_in(svd)
    response = design.response.sel(pulsar=svd.pulsar.values).values
    leading = slice(_LARGEST_SIDE)
    vectors = pulsar_vectors(svd)[leading]
    matrix = diagnostics.fisher_matrix(replace(parts, right=parts.right[:, leading]))
    rows, columns = ("row", "other_row"), ("column", "other_column")
    variables = {
        "singular_value": ("singular", parts.values, {"units": "1"}),
        "rank": parts.rank,
        "condition_number": diagnostics.condition_number(parts),
        "fisher_matrix": (columns, matrix, {"units": "1"}),
        "mode_sensitivity": ("mode", diagnostics.mode_sensitivity(response)),
        "y": ("pulsar", svd.y.values, {"units": "rad"}),
        "row_cosine": (rows, np.abs(diagnostics.row_cosines(response[leading])).astype(np.float32)),
        "separation_deg": (rows, np.degrees(separation(vectors[:, None], vectors)).astype(np.float32)),
        "column_cosine": (columns, np.abs(diagnostics.column_cosines(response[:, leading])).astype(np.float32)),
    }
    return xr.Dataset(variables, {"pulsar": svd.pulsar.values, **mode_coordinates(svd.attrs["lmax"])})
