"""The summary as one HTML file that holds its own pictures, and so can be sent on alone."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

_MOST_PICTURES = 5
# The pictures by the start of their names, in the order in which they earn a place, with what each shows.
_CAPTIONS = {
    "common_process": "The probable amplitudes and indices of the common process.",
    "correlations": "The correlation of pairs of pulsars against their separation. Waves predict the dashed curve.",
    "binaries": "Above, how well a binary fits at each frequency. Below, its position, and the pulsars that see it.",
    "strain_limits": "The strain above which a binary is ruled out. On the map, bright marks the weakest limits.",
    "sky": "Above, the expected strain, which has bright patches in any sky. Below, how far each direction stands out.",
    "targets": "The Bayes factor and the limits at each galaxy.",
    "agreement": "The same pulsars as each release sees them.",
    "sources": "How much of the signal a source in each direction explains.",
    "background": "The background's power over the sky, and the data among simulated skies of even power.",
}
_STYLE = """
.ptamap { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 74rem; margin: auto;
  padding: 0 1rem 1rem; overflow-wrap: anywhere }
.ptamap h1 { font-size: 1.6rem; margin: 1rem 0 0.5rem }
.ptamap h2 { font-size: 1.15rem; margin: 0 0 0.4rem }
.ptamap p, .ptamap ul { margin: 0.4rem 0; max-width: 48rem }
.ptamap ul { padding-left: 1.2rem }
.ptamap section { display: flex; flex-wrap: wrap; gap: 0 2rem; padding: 1rem 0; border-top: 1px solid #ccc }
.ptamap section > div { flex: 2 1 20rem; min-width: 0 }
.ptamap figure { flex: 3 1 26rem; min-width: 0; margin: 0.5rem 0 0 }
.ptamap img { width: 100%; margin: 0 }
.ptamap .meaning, .ptamap figcaption { font-size: 0.875rem; color: #505050 }
.ptamap .origin, .ptamap .unfit { padding: 0.5rem 1rem; margin: 0 0 1rem; border: 0; border-left: 5px solid }
.ptamap .origin { background: #eef4f9; border-color: #0072b2 }
.ptamap .unfit { background: #fdeee6; border-color: #d55e00 }
"""


class Finding(NamedTuple):
    """One question that the analysis answers.

    Attributes:
        answer: in a few words, and no stronger than the numbers allow.
        sentences: those numbers.
        meaning: what each of them stands for.
        picture: the start of the name of the figure that supports the answer.
    """

    question: str
    answer: str
    sentences: Sequence[str]
    meaning: str
    picture: str = ""


def _paragraphs(sentences: Sequence[str]) -> str:
    # A number is not broken at its power of ten.
    return "".join(f"<p>{escape(sentence).replace(' × ', '&nbsp;×&nbsp;')}</p>\n" for sentence in sentences)


def _figure(kind: str, path: Path) -> str:
    # The data are broken into lines, since Snakemake's report refuses very long ones.
    data, caption = base64.encodebytes(path.read_bytes()).decode(), escape(_CAPTIONS[kind])
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,\n{data}">\n'
        f"<figcaption>{caption} (figures/{escape(path.name)})</figcaption></figure>\n"
    )


def _finding(finding: Finding, picture: Path | None) -> str:
    return (
        f"<section><div><h2>{escape(finding.question)}</h2>\n<p><strong>{escape(finding.answer)}</strong></p>\n"
        f'{_paragraphs(finding.sentences)}<p class="meaning">{escape(finding.meaning)}</p></div>\n'
        f"{_figure(finding.picture, picture) if picture else ''}</section>\n"
    )


def _listed(title: str, sentences: Sequence[str], style: str = "") -> str:
    items = "".join(f"<li>{escape(sentence)}</li>\n" for sentence in sentences)
    return f'<section class="{style}"><div><h2>{title}</h2>\n<ul>\n{items}</ul></div></section>\n' if items else ""


def page(
    title: str,
    unfit: Sequence[str],
    origin: Sequence[str],
    findings: Sequence[Finding],
    lists: Mapping[str, Sequence[str]],
    pictures: Mapping[str, Path],
) -> str:
    """The whole file.

    Args:
        unfit: whatever makes a result unfit to quote, which comes first.
        origin: what the data are.
        lists: the sentences under each of the closing headings.
        pictures: the figures that were made, by the start of their names.
    """
    wanted = {finding.picture for finding in findings} & pictures.keys()
    shown = {kind: pictures[kind] for kind in sorted(wanted, key=list(_CAPTIONS).index)[:_MOST_PICTURES]}
    return (
        '<!DOCTYPE html>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<main class="ptamap" lang="en">\n'
        f"<h1>{escape(title)}</h1>\n{_listed('Read this first', unfit, 'unfit')}"
        f'<div class="origin">{_paragraphs(origin)}</div>\n'
        + "".join(_finding(finding, shown.get(finding.picture)) for finding in findings)
        + "".join(_listed(heading, sentences) for heading, sentences in lists.items())
        + "</main>\n"
    )
