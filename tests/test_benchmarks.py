"""`make bench` fails, and names the benchmark, whenever a figure misses its pass mark."""

import numpy as np
import pytest
import run
from measure import report, report_mean, report_rate, require


def fast():
    report("speed-up", 3.0, at_least=2)


def slow():
    report("memory", 1.0, at_most=2)
    report("speed-up", 1.5, at_least=2)


@pytest.fixture
def bench(monkeypatch):
    def with_these(**benchmarks):
        monkeypatch.setattr(run, "BENCHMARKS", benchmarks)
        run.main(list(benchmarks))

    return with_these


def test_each_miss_is_named_and_stops_no_other_benchmark(bench):
    with pytest.raises(SystemExit) as stopped:
        bench(
            slow=slow,
            crashing=lambda: 1 / 0,
            unmarked=lambda: report("seconds", 1.0),
            undefined=lambda: report("error", np.nan, at_most=1),
            fast=fast,
        )
    assert stopped.value.code.splitlines() == [
        "MISSED slow: speed-up",
        "MISSED crashing: it stopped with ZeroDivisionError",
        "MISSED unmarked: it states no pass mark",
        "MISSED undefined: error",
    ]


def test_a_benchmark_that_cannot_run_is_named_and_not_counted_as_passed(bench, capsys):
    bench(fast=fast, peer=lambda: require("no_such_peer"))
    said = capsys.readouterr().out
    assert "NOT RUN peer: install no_such_peer" in said and "1 of 2 benchmarks ran" in said


@pytest.mark.parametrize(
    ("count", "may_be", "passes"),
    [
        (20, None, True),
        (40, None, False),
        (3, None, False),
        (3, "lower", True),
        (40, "lower", False),
        (40, "higher", True),
    ],
)
def test_a_rate_of_one_in_ten_is_judged_by_what_chance_allows_in_200_skies(count, may_be, passes):
    assert (not run.misses(lambda: report_rate("rate", np.arange(200) < count, 0.1, may_be))) == passes


@pytest.mark.parametrize(("offset", "passes"), [(0.2, True), (0.4, False), (-0.4, False)])
def test_a_mean_is_judged_by_its_standard_error(offset, passes):
    values = np.tile([-1.0, 1.0], 50) + offset
    assert (not run.misses(lambda: report_mean("mean", values, 0))) == passes
