"""What the summary says of an array's sensitivity."""

from collections.abc import Iterator

from ptamap.units import YEAR
from workflow.scripts.common.page import Finding, Picture, Results
from workflow.scripts.common.words import in_words

_PICTURE = Picture("sensitivity_{array}_curves", "The array's noise as a strain. Lower is more sensitive.")
_MEANING = (
    "The curves include the background as noise. The expected S/N is the mean of the optimal statistic, about which "
    "single skies scatter widely. The file forecast_catalogue.csv lists evenly timed pulsars that are as sensitive."
)


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """That of the product `sensitivity`."""
    if (curves := results.get("sensitivity.nc")) is None:
        return
    background, source = curves.background_strain, curves.source_h0_at_unit_snr
    sentences = [
        f"A binary reaches an rms S/N of 1 at a strain h₀ of {in_words(float(source.min()))} at best, at "
        f"{1e9 * float(source.idxmin()):.2g} nHz. The data span {curves.span_s / YEAR:.1f} years.",
        f"The correlations of the {'fitted' if fitted else 'injected'} background, with A = "
        f"{in_words(10 ** float(curves.log10_amplitude))} and γ = {float(curves.gamma):.3g}, have an expected S/N of "
        f"{float(curves.expected_snr):.1f}."
        if curves.expected_snr
        else "No background is assumed, so the low frequencies look better than they are. Inject one.",
    ]
    lowest, where_nhz = in_words(float(background.min())), 1e9 * float(background.idxmin())
    answer = f"To a characteristic strain of {lowest} at {where_nhz:.2g} nHz."
    yield Finding("How sensitive is the array to a background?", answer, sentences, _MEANING, _PICTURE)
