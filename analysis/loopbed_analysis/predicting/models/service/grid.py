"""Outages on a grid of lengths, and the chance that those of one window exceed an allowance.

Only positive terms are ever added, so a chance of 1e-20 keeps its digits.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce

import numpy as np
from scipy import special

from loopbed_core.laws.built import Sum
from loopbed_core.laws.plain import Floats, Law, SimpleLaw, SmoothLaw

_LOGITS = np.linspace(-12, 60, 3601)


def _atoms(law: Law) -> tuple[Floats, Floats]:
    """Rising values and their chances, which stand in for the law far into its tail."""
    if isinstance(law, Sum):
        return reduce(_added, map(_atoms, law.parts))
    assert isinstance(law, SimpleLaw)
    above = np.concatenate([[1], special.expit(-_LOGITS), [0]])
    middles = (above[1:] + above[:-1]) / 2
    values = law.tail_quantile(middles) if isinstance(law, SmoothLaw) else law.quantile(1 - middles)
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
def _excesses(law: Law) -> tuple[Floats, Floats]:
    """Values t from 0, and E[max(T − t, 0)] at each; it is linear between them."""
    values, chances = _atoms(law)
    spans = np.diff(values, prepend=0) * np.cumsum(chances[::-1])[::-1]
    return np.append(0, values), np.append(np.cumsum(spans[::-1])[::-1], 0)


class Grid:
    """A length counts as a whole number of cells, rounded either way so that its mean is kept."""

    def __init__(self, allowance: float, cells: int) -> None:
        self.cells, self.width = cells, allowance / (cells + 0.5)
        self.edges = self.width * np.arange(cells + 2)

    def fresh(self, law: Law, share: float = 1.0) -> Floats:
        """For each count of cells, the chance that this share of a draw is longer."""
        excess = share * np.interp(self.edges / share, *_excesses(law))
        return np.asarray(np.maximum(-np.diff(excess), 0) / self.width)

    def log_residual(self, law: Law) -> Floats:
        """The log of the same, for what is left of a repair that is found under way."""
        values, excess = _excesses(law)
        left = np.interp(self.edges[:-1] + self.width / 2, values, excess) / (excess[0] or 1)
        return np.log(np.maximum(left, 1e-300))

    def overflow(self, longer: Floats) -> float:
        """The chance that a compound Poisson sum passes the last cell.

        `longer` has, for each count of cells, the mean number of outages that are longer. The
        window is cut into parts too short for two, which are joined again in pairs.
        """
        halvings = 14 + math.ceil(math.log2(max(longer[0], 1)))
        longer = longer / 2**halvings
        within, over = np.maximum(-np.diff(longer, prepend=1), 0), float(longer[-1])
        for _ in range(halvings):
            within[within < 1e-150] = 0  # products of such numbers are slow, and of no account
            both = np.convolve(within, within)
            within, over = both[: self.cells + 1], over * (2 - over) + both[self.cells + 1 :].sum()
        return min(float(over), 1.0)
