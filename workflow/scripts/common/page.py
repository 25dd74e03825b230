"""The summary as one HTML file that holds its own pictures, and so can be sent on alone."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import xarray as xr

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


# An array's datasets, by their paths within its folder, such as "noise/fit.nc".
Results = Mapping[str, xr.Dataset]


class Picture(NamedTuple):
    """A figure's name, such as "binaries_{array}", and what it shows."""

    name: str
    caption: str


class Finding(NamedTuple):
    """One question that the analysis answers.

    Attributes:
        answer: in a few words, and no stronger than the numbers allow.
        sentences: those numbers.
        meaning: what each of them stands for.
        picture: the figure that supports the answer.
        unfit: whatever makes a result unfit to quote, and no single step could warn of. The page begins with it.
    """

    question: str
    answer: str
    sentences: Sequence[str]
    meaning: str
    picture: Picture | None = None
    unfit: Sequence[str] = ()


def _paragraphs(sentences: Sequence[str]) -> str:
    # A number is not broken at its power of ten.
    return "".join(f"<p>{escape(sentence).replace(' × ', '&nbsp;×&nbsp;')}</p>\n" for sentence in sentences)


def _figure(picture: Picture, path: Path) -> str:
    # The data are broken into lines, since Snakemake's report refuses very long ones.
    data, caption = base64.encodebytes(path.read_bytes()).decode(), escape(picture.caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,\n{data}">\n'
        f"<figcaption>{caption} (figures/{escape(path.name)})</figcaption></figure>\n"
    )


def _finding(finding: Finding, pictures: Mapping[str, Path]) -> str:
    shown = finding.picture and pictures.get(finding.picture.name)
    return (
        f"<section><div><h2>{escape(finding.question)}</h2>\n<p><strong>{escape(finding.answer)}</strong></p>\n"
        f'{_paragraphs(finding.sentences)}<p class="meaning">{escape(finding.meaning)}</p></div>\n'
        f"{_figure(finding.picture, shown) if finding.picture and shown else ''}</section>\n"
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
        pictures: the figures that were made, by their `Picture.name`.
    """
    return (
        '<!DOCTYPE html>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<main class="ptamap" lang="en">\n'
        f"<h1>{escape(title)}</h1>\n{_listed('Read this first', unfit, 'unfit')}"
        f'<div class="origin">{_paragraphs(origin)}</div>\n'
        + "".join(_finding(finding, pictures) for finding in findings)
        + "".join(_listed(heading, sentences) for heading, sentences in lists.items())
        + "</main>\n"
    )
