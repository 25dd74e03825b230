"""The claims as CSV, Markdown and HTML."""

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.files import write_text
from ptamap.io.csv_files import rows_of, write_csv
from workflow.scripts.common.tables import Outputs

_STYLE = (
    "body {font: 14px sans-serif; margin: 1em} table {border-collapse: collapse} "
    "td, th {padding: 0.3em 0.7em; text-align: left; border-bottom: 1px solid #ddd} td + td {white-space: nowrap}"
)


def claims_table(claims: xr.Dataset, outputs: Outputs) -> None:
    """claims.csv, and twins in Markdown and HTML that also show the range each verdict rests on."""
    table = rows_of(claims, "claim")
    write_csv(table[["claim", "paper", "measured", "verdict"]], outputs["csv"])
    title = "The paper's claims against this run"
    counts = ", ".join(f"{verdict}: {count}" for verdict, count in table.verdict.value_counts().items())
    summary = (
        f'Of {len(table)} claims, {counts}. "Paper is wrong" means that the measurement misses the printed value '
        "and meets the corrected one, which docs/methods/paper.md derives."
    )
    readable = pd.DataFrame(
        {
            "Claim": table.claim,
            "Paper": table.paper.map("{:.3g}".format),
            "Measured": table.measured.map("{:.4g}".format),
            "Agrees if": [
                f"{row.low:.3g} " + ("or more" if np.isinf(row.high) else f"to {row.high:.3g}")
                for row in table.itertuples()
            ],
            "Verdict": table.verdict,
        }
    )
    rows = [readable.columns, ["---", "--:", "--:", "---", "---"], *readable.values]
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    write_text(outputs["md"], "\n".join([f"# {title}", "", summary, "", *lines, ""]))
    head = f'<!doctype html><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    write_text(outputs["html"], f"{head}<h2>{title}</h2><p>{summary}</p>{readable.to_html(index=False, border=0)}\n")
