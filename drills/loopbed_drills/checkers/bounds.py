"""Bounds that hold for small samples, and for samples of zeros."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

_RESAMPLES = 4_000
#: The martingale's alternatives: each is a share of the trials that should have gone well.
_EXCESSES = np.array([[0.01], [0.03], [0.1], [0.3], [0.6], [0.95]])
_LEAST_CHANCE = 1e-9
_MISSED = 0.05


class Span(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


def bootstrap_means(values: Sequence[float], added: float, seed: int) -> NDArray[np.float64]:
    """The Bayesian bootstrap of a mean, with one observation added: Gaffke's bound is a quantile.

    Its weights are seeded, so the same drills always get the same verdict.
    """
    distinct, counts = np.unique([*values, added], return_counts=True)
    weights = np.random.default_rng(seed).gamma(counts, size=(_RESAMPLES, len(counts)))
    return np.asarray((weights * distinct).sum(axis=1) / weights.sum(axis=1))


def chance_at_most(seen: int, tried: int, level: float) -> float:
    """Clopper and Pearson's upper bound."""
    return 1.0 if seen == tried else float(special.betaincinv(seen + 1, tried - seen, level))


def chance_at_least(seen: int, tried: int, level: float) -> float:
    return 1 - chance_at_most(tried - seen, tried, level)


def beyond_chance(seen: int, tried: int, chance: float, level: float) -> bool:
    """The one-sided binomial test."""
    return seen > 0 and chance_at_least(seen, tried, level) > chance


def martingale(happened: Sequence[bool], chances: Sequence[float]) -> float:
    """The evidence that something happens more often than these chances, one for each trial.

    It is a mixture of likelihood ratios. If the chances are right it ever reaches 1/α with a
    chance of at most α (Ville's inequality), however often it is looked at.
    """
    allowed = np.maximum(chances, _LEAST_CHANCE)
    higher = allowed + _EXCESSES * (1 - allowed)
    logs = np.log(np.where(happened, higher / allowed, 1 - _EXCESSES)).sum(axis=1)
    return float(np.exp(np.minimum(logs, 700)).mean())


def excess_evidence(counts: Sequence[int], expected: Sequence[float]) -> float:
    """The same for counts that exceed their expected values, however the events cluster.

    Each factor stakes a share of the evidence so far on a count, at fair odds.
    """
    ratios = np.array(counts) / np.maximum(expected, _LEAST_CHANCE)
    logs = np.log(1 - _EXCESSES + _EXCESSES * ratios).sum(axis=1)
    return float(np.exp(np.minimum(logs, 700)).mean())


class DrillCount(NamedTuple):
    drills: int
    #: The members that each was drawn from, of which one serves.
    among: int


def _chance_of_missing(draws: Sequence[DrillCount], share: float) -> float:
    return math.prod((1 - share / among) ** drills for drills, among in draws)


def resolution(draws: Sequence[DrillCount]) -> float:
    """The rarest flaw that they would have met, as a share of failovers; at most 1."""
    if _chance_of_missing(draws, 1) >= _MISSED:
        return 1.0
    return float(optimize.brentq(lambda share: _chance_of_missing(draws, share) - _MISSED, 0, 1))


def more_drills(draws: Sequence[DrillCount], rarest: float, among: int) -> int:
    """How many more, each drawn from `among`, would bring the resolution to `rarest`."""
    if (missed := _chance_of_missing(draws, rarest)) <= _MISSED:
        return 0
    return math.ceil(math.log(_MISSED / missed) / math.log1p(-rarest / among))
