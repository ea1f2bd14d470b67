"""Empirical distributions, sums, and heavy tails."""

from pathlib import Path

import numpy as np
import pytest

import loopbed
from loopbed_core.distributions.built import Empirical, Sum
from loopbed_core.distributions.plain import Gamma, exponential
from support import CASES, STRESSED

ROUGH = {"on": "sim", "seed": 1, "precision": "4%", "tolerance": "8%"}
VALUES = {"dist": "empirical", "unit": "h", "values": [30, 2, 9, 11, 14, 60]}
TIED = VALUES | {"values": [*range(100, 400), 200, 200, 200]}


@pytest.mark.parametrize("width", [1e-9, 0.3, 2])
def test_evenly_spaced_values_are_a_uniform_distribution(width):
    share = min(width, 1)
    dark = width**2 - width**3 / 3 if width < 1 else width - 1 / 3
    for count in (2, 11):
        distribution = Empirical(tuple(np.linspace(1, 2, count)))
        assert distribution.gap_within(width) == pytest.approx(
            (2 * share - share**2, dark), rel=1e-6, abs=0
        )
        assert (distribution.mean, distribution.first_of_two()) == pytest.approx((1.5, 4 / 3))


@pytest.mark.parametrize("width", [0.05, 1.5, 5])
def test_repeated_values_against_sampling(width):
    distribution, rng = Empirical((0, 1, 1, 1, 1.1, 2, 7, 7)), np.random.default_rng(1)
    a, b = distribution.sample(rng, 400_000), distribution.sample(rng, 400_000)
    gap = np.abs(a - b)
    seen = (gap <= width).mean(), np.maximum(width - gap, 0).mean()
    assert distribution.gap_within(width) == pytest.approx(seen, rel=0.015)
    assert distribution.hit(1 / width) == pytest.approx(1 - np.exp(-a / width).mean(), rel=0.01)


@pytest.mark.parametrize("rate", [1e-12, 0.1, 50])
def test_a_sum_of_exponentials_is_a_gamma_distribution(rate):
    added, gamma = Sum((exponential(2),) * 3), Gamma(3, 2)
    for name in ("hit", "log_miss", "overrun"):
        assert getattr(added, name)(rate) == pytest.approx(
            getattr(gamma, name)(rate), rel=1e-8, abs=0
        )


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("stressed-two-way", {"lifetime": VALUES, "repair_one": {"sum": ["1 h", VALUES]}}),
        ("millisecond-links", {"lifetime": VALUES}),
        ("millisecond-links", {"lifetime": TIED, "delay": "1 min"}),
        ("watchdog-slow", {"error_interval": {"sum": ["20 h", VALUES]}, "detection_time": VALUES}),
        ("reset", {"local_time": VALUES | {"unit": "s"}, "network_time": {"sum": ["1 s", "2 s"]}}),
    ],
)
def test_they_are_predicted_and_measured(case, keys):
    assert loopbed.run(CASES[case]["scenario"] | keys, **ROUGH).verdict == "agrees"


def test_a_file_of_values_is_inlined_in_the_run_folder():
    Path("in").mkdir()
    Path("in/repairs.txt").write_text("1,5\n4\n2\n")
    distribution = {"dist": "empirical", "values": ["1 h"]}
    text = loopbed.load(STRESSED | {"repair_one": distribution}).to_yaml()
    Path("in/s.yaml").write_text(text.replace("values:\n  - 1 h", "file: repairs.txt\n  unit: h"))
    result = loopbed.run("in/s.yaml", on="sim", seed=1, cycles=100, out="out")
    Path("in/repairs.txt").write_text("hours,censored\n1,yes\n2,no\n")
    assert loopbed.load("out/scenario.yaml").points[0].spec.repair_one.values == (5400, 7200, 14400)
    assert loopbed.run("out/scenario.yaml", on="sim", seed=1, cycles=100).points == result.points
    with pytest.raises(
        loopbed.InputError, match=r"s.yaml, line \d+: repair_one.file: holds censored"
    ):
        loopbed.load("in/s.yaml")


def test_a_sum_is_no_lifetime():
    with pytest.raises(loopbed.InputError, match="lifetime: a sum"):
        loopbed.load(STRESSED, lifetime={"sum": ["1 h"]})


def test_a_heavy_tail_is_inconclusive_with_that_cause_unless_it_does_not_matter():
    heavy = {"dist": "lognormal", "sigma": 4.5, "median": "1 min"}
    result = loopbed.run(STRESSED | {"repair_one": heavy}, on="sim", seed=1)
    assert (result.exit_code, result.points[0].stopped) == (3, "tail")
    assert "repair_one is too heavy-tailed" in result.points[0].notes[1]
    assert loopbed.run(loopbed.load("millisecond-links", repair_both=heavy), **ROUGH).exit_code == 0
