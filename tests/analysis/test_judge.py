import math

import numpy as np
import pytest
from msgspec.structs import astuple

from loopbed_analysis.judging.estimate import Estimate, estimate
from loopbed_analysis.judging.verdict import verdict_of
from loopbed_core.tally import Ratio


@pytest.mark.parametrize(
    ("found", "predicted", "verdict"),
    [
        (Estimate(100, 96, 104), 100, "agrees"),
        (Estimate(103, 100, 106), 100, "inconclusive"),
        (Estimate(100, 50, 200), 100, "inconclusive"),
        (Estimate(108, 106, 110), 100, "differs"),
        (Estimate(None, 0, 90), 100, "differs"),
        (Estimate(None, 0, 200), 100, "inconclusive"),
        (Estimate(None, 0, 1), 0, "agrees"),
        (Estimate(1, 0.5, 2), 0, "differs"),
        (Estimate(None, 5, math.inf), math.inf, "agrees"),
    ],
)
def test_verdicts(found, predicted, verdict):
    assert verdict_of(found, predicted, 0.05) == verdict


@pytest.mark.parametrize("chance", [0.003, 0.3])
def test_intervals_hold_with_few_events_and_with_many(chance):
    rng, held = np.random.default_rng(1), 0
    for _ in range(400):
        down = rng.exponential(1, 2000) * (rng.random(2000) < chance)
        found = estimate([Ratio.of(down, rng.exponential(10, 2000))])
        held += found.low <= chance / 10 <= found.high
    assert 368 <= held <= 398


def test_sums_add_up():
    y, x = np.arange(10.0), np.arange(10.0) + 3
    parts = Ratio.of(y[:4], x[:4]) + Ratio.of(y[4:], x[4:])
    assert astuple(parts) == pytest.approx(astuple(Ratio.of(y, x)))
