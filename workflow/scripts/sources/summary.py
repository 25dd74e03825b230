"""What the summary says of the search at the config's frequencies."""

from collections.abc import Iterator

from workflow.scripts.binaries.summary import FALSE_ALARM, candidates_in_words
from workflow.scripts.common.page import Finding, Picture, Results

_PICTURE = Picture("sources_{array}", "How much of the signal a source in each direction explains.")


def findings(results: Results, fitted: bool) -> Iterator[Finding]:
    """That of the product `sources`."""
    if "sources.nc" in results:
        where = "over the sky and the frequencies of the config"
        answer, sentences = candidates_in_words(results["sources.nc"], "steady point source", where)
        yield Finding("Is there a source at one of the chosen frequencies?", answer, sentences, FALSE_ALARM, _PICTURE)
