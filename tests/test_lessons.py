"""The manual's commands and Python examples, typed as they stand into an empty folder beside an installed wheel."""

import html
import re

import pandas as pd
import pytest
from installed import install, typed
from runner import ROOT
from test_docs import links

pytestmark = pytest.mark.long


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines()]


def words_of(summary):
    return html.unescape(re.sub(r"<[^>]*>", "", summary.read_text("utf-8"))).replace("\xa0", " ")


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """A folder in which the first lesson's first two commands have run, and a way to type more."""
    site, folder = install(tmp_path_factory.mktemp("installed")), tmp_path_factory.mktemp("lessons")

    def run(command):
        done = typed(command, site, folder)
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        return done.stdout + done.stderr

    said = [run(command) for command in commands("lessons/first-run.md")[:2]]
    assert "sums them up in results/arrays/first/summary.html" in said[1]
    return folder, run


def test_the_first_lesson_finds_both_signals_and_explains_the_summary_s_lines(user):
    folder = user[0] / "results/arrays/first"
    summary, binary = words_of(folder / "summary.html"), pd.read_csv(folder / "binaries.csv").iloc[0]
    assert binary.detected and binary.frequency_hz == pytest.approx(2e-8, rel=0.05, abs=0)
    assert binary.background_log10_amplitude == pytest.approx(-14.52, abs=0.2)
    assert "slow signal?\nYes." in summary and "Read this first" not in summary
    lesson = (ROOT / "docs/lessons/first-run.md").read_text("utf-8")
    assert re.findall(r"^### (.*\?)", lesson, re.MULTILINE) == re.findall(r"^(.*\?)$", summary, re.MULTILINE)

    def wording(text):
        """Without the numbers, whose last digits depend on the processor."""
        return re.sub(r"[-+]?[\d.]*\d( × 10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)?", "#", text).replace("≤", "=")

    for line in re.findall(r"^> (.*)", lesson, re.MULTILINE):
        for part in line.split("…"):
            assert wording(part.strip()) in wording(summary)


def test_without_its_binary_the_first_lesson_claims_none(user):
    folder, run = user
    run(commands("lessons/first-run.md")[2])
    summary = words_of(folder / "quiet/arrays/first/summary.html")
    assert "No binary is detected" in summary and "strain_limits_first.png" in summary
    assert "binaries_first.png" not in summary and "Do not quote" not in summary


def test_the_python_examples_run(user):
    folder, run = user
    (folder / "examples.py").write_text("\n".join(blocks("guides/python.md", "python")))
    assert re.search(r"^0 +True +(1\.9|2\.0)\d+e-08", run("python examples.py"), re.MULTILINE)


def test_commands_that_need_a_network_or_long_hours_are_at_least_planned(user):
    _, run = user
    for command in commands("lessons/public-releases.md"):
        assert "retrieve" in run(f"{command} --dry-run")
    for command in commands("guides/running.md"):
        assert "psf_mpta" in run(command if "--dry-run" in command else f"{command} --dry-run")


def test_the_third_lesson_goes_from_par_and_tim_files_to_a_report(user):
    folder, run = user
    (folder / "mine.yaml").write_text(blocks("lessons/own-data.md", "yaml")[0])
    for command in commands("lessons/own-data.md"):
        run(command)
    summary = words_of(folder / "results/arrays/mine/summary.html")
    assert "were read from data/mine" in summary and "A common process from" in summary
    assert "pulsar_noise_mine" in (folder / "report.html").read_text("utf-8")


def test_the_manual_that_init_writes_is_whole(user):
    pages = sorted(user[0].glob("docs/**/*.md"))
    assert len(pages) == len(list(ROOT.glob("docs/**/*.md")))
    assert not [path for page in pages for path, _ in links(page) if not (page.parent / path).exists()]
