"""The manual's links lead somewhere, and its commands are those of an installed package."""

import re

import pytest
import yaml
from runner import ROOT

import ptamap

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


def links(page):
    return re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}, path


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert {str(page.relative_to(ROOT)) for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}
    shown = {(page.parent / path).resolve() for page in PAGES for path, _ in links(page)}
    assert set(ROOT.glob("docs/img/*")) <= shown


def test_the_pages_that_code_and_examples_name_exist():
    files = [*ROOT.glob("src/**/*.py"), *ROOT.glob("examples/*"), ROOT / "config.yaml"]
    files += [file for file in ROOT.glob("workflow/**/*.*") if file.suffix != ".pyc"]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named and not [page for page in named if not (ROOT / page).exists()]


def test_no_command_needs_the_snakefile_of_a_clone():
    for file in [*PAGES, *ROOT.glob("examples/*")]:
        assert not re.search(r"^(# )?snakemake ", file.read_text("utf-8"), re.MULTILINE), file


def test_every_public_function_is_listed():
    listed = re.findall(r"^\| `(\w+)\(", (ROOT / "docs/guides/python.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(ptamap.__all__)


def test_the_citation_is_of_this_version_and_keeps_the_paper_s_authors_to_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == ptamap.__version__
    assert "Kopeikin" in str(citation["references"]) and "Kopeikin" not in str(citation["authors"])
