"""Bounds on a mean and on a chance that hold for small samples, and for samples of zeros."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

_RESAMPLES = 4_000


class Span(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


def gaffke(values: Sequence[float], added: float, level: float) -> float:
    """A quantile of the Bayesian bootstrap's mean, with one observation added.

    Its weights are seeded, so the same drills always get the same verdict.
    """
    distinct, counts = np.unique([*values, added], return_counts=True)
    weights = np.random.default_rng(0).gamma(counts, size=(_RESAMPLES, len(counts)))
    return float(np.quantile((weights * distinct).sum(axis=1) / weights.sum(axis=1), level))


def chance_at_most(seen: int, tried: int, level: float) -> float:
    """Clopper and Pearson's upper bound."""
    return 1.0 if seen == tried else float(special.betaincinv(seen + 1, tried - seen, level))


def chance_at_least(seen: int, tried: int, level: float) -> float:
    return 1 - chance_at_most(tried - seen, tried, level)


def too_many(seen: int, tried: int, chance: float) -> bool:
    """The binomial test, at 2.5%."""
    return seen > 0 and chance_at_least(seen, tried, 0.975) >= chance
