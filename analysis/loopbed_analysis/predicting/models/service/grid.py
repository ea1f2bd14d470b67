"""Outages on a grid of lengths, and the chance that those of one window exceed an allowance.

Only positive terms are ever added, so a chance of 1e-20 keeps its digits.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from loopbed_core.distributions.built import Sum
from loopbed_core.distributions.plain import (
    Constant,
    Distribution,
    Floats,
    SimpleDistribution,
    SmoothDistribution,
)

_LOGITS = np.linspace(-12, 60, 3601)


def _atoms(distribution: Distribution) -> tuple[Floats, Floats]:
    """Rising values and their chances, which stand in for the distribution far into its tail."""
    if isinstance(distribution, Sum):
        return reduce(_added, map(_atoms, distribution.parts))
    assert isinstance(distribution, SimpleDistribution)
    above = np.concatenate([[1], special.expit(-_LOGITS), [0]])
    middles = (above[1:] + above[:-1]) / 2
    values = (
        distribution.tail_quantile(middles)
        if isinstance(distribution, SmoothDistribution)
        else distribution.quantile(1 - middles)
    )
    return _merged(values, -np.diff(above), 0.002)


def _merged(values: Floats, chances: Floats, within: float) -> tuple[Floats, Floats]:
    """Values that are relatively so close become one, at their mean."""
    bins = np.floor(np.log(np.maximum(values, 1e-30)) / within).astype(int)
    bins -= bins.min()
    mass = np.bincount(bins, chances).astype(float)
    return np.bincount(bins, values * chances)[mass > 0] / mass[mass > 0], mass[mass > 0]


def _added(a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    a, b = _merged(*a, 0.02), _merged(*b, 0.02)
    return _merged(np.add.outer(a[0], b[0]).ravel(), np.outer(a[1], b[1]).ravel(), 0.002)


@lru_cache(maxsize=256)
def _excesses(distribution: Distribution) -> tuple[Floats, Floats]:
    """Values t from 0, and E[max(T − t, 0)] at each; it is linear between them."""
    values, chances = _atoms(distribution)
    spans = np.diff(values, prepend=0) * np.cumsum(chances[::-1])[::-1]
    return np.append(0, values), np.append(np.cumsum(spans[::-1])[::-1], 0)


class Total(NamedTuple):
    """A sum of outages: the chance of each count of cells, and that of more than all."""

    within: Floats
    over: float

    @classmethod
    def of(cls, longer: Floats) -> Total:
        return cls(np.maximum(-np.diff(longer, prepend=1), 0), float(longer[-1]))


class Grid:
    """A length counts as a whole number of cells, rounded either way so that its mean is kept."""

    def __init__(self, allowance: float, cells: int) -> None:
        self.cells, self.width = cells, allowance / (cells + 0.5)
        self.edges = self.width * np.arange(cells + 2)

    def fresh(self, distribution: Distribution, share: float = 1.0) -> Floats:
        """For each count of cells, the chance that this share of a draw is longer."""
        excess = share * np.interp(self.edges / share, *_excesses(distribution))
        return np.asarray(np.maximum(-np.diff(excess), 0) / self.width)

    def log_residual(self, distribution: Distribution) -> Floats:
        """The log of the same, for what is left of a repair that is found under way."""
        values, excess = _excesses(distribution)
        left = np.interp(self.edges[:-1] + self.width / 2, values, excess) / (excess[0] or 1)
        return np.log(np.maximum(left, 1e-300))

    def add(self, a: Total, b: Total) -> Total:
        # Products of tiny numbers are slow, and of no account.
        one, other = (np.where(each.within < 1e-150, 0, each.within) for each in (a, b))
        both = np.convolve(one, other)
        over = a.over + b.over * (1 - a.over) + both[self.cells + 1 :].sum()
        return Total(both[: self.cells + 1], float(over))

    def compound(self, longer: Floats) -> Total:
        """A compound Poisson sum.

        `longer` has, for each count of cells, the mean number of outages that are longer. The
        window is cut into parts too short for two, which are joined again in pairs.
        """
        halvings = 14 + math.ceil(math.log2(max(longer[0], 1)))
        total = Total.of(longer / 2**halvings)
        for _ in range(halvings):
            total = self.add(total, total)
        return total

    def _times(self, distribution: Distribution, count: int) -> Total:
        if isinstance(distribution, Constant) or not count:  # so that it is rounded only once
            return Total.of(self.fresh(Constant(count * distribution.mean)))
        half = self._times(distribution, count // 2)
        even = self.add(half, half)
        return self.add(even, Total.of(self.fresh(distribution))) if count % 2 else even

    def repeated(self, distribution: Distribution, count: float) -> Total:
        """The sum of so many draws on average: the whole number below that, or the one above."""
        whole, part = divmod(round(count, 9), 1)
        few, more = self._times(distribution, int(whole)), self._times(distribution, int(whole) + 1)
        within = (1 - part) * few.within + part * more.within
        return Total(within, (1 - part) * few.over + part * more.over)
