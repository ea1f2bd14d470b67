"""Every distribution in one form: its distribution function, and panels on which that is smooth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from loopbed_core.distributions.built import Empirical, Sum
from loopbed_core.distributions.plain import (
    Constant,
    Distribution,
    Floats,
    SimpleDistribution,
    SmoothDistribution,
)
from loopbed_core.models.diagram import atoms

_TAILS = special.expit(-np.array([0.0, 2, 4, 7, 10, 14, 19, 25, 32, 42, 56, 80, 130]))
#: Times under this share of a mean are not told apart.
_NEGLIGIBLE = 1e-12
#: An atom has a panel of its own, which reaches back by this share of it.
HAIR = 1e-9
_MOST_KNOTS = 64


class Law(NamedTuple):
    below: Callable[[Floats], Floats]
    above: Callable[[Floats], Floats]
    #: Of its panels, in order. The last is its end.
    edges: Floats

    def masses(self, edges: Floats) -> Floats:
        """Between neighbours, each from the tail in which it keeps its digits."""
        below = self.below(edges)
        return np.where(below[1:] <= 0.5, np.diff(below), -np.diff(self.above(edges)))


def octaves(low: float, high: float) -> Floats:
    return np.asarray(np.ldexp(low, np.arange(max(int(np.log2(high / low)) + 1, 0))))


def divided(edges: Floats, parts: int) -> Floats:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts
    return np.append(inner, edges[-1])


def cells(edges: Floats, parts: int) -> Iterator[tuple[float, Floats]]:
    """Two divisions, with the weights of Richardson extrapolation for the midpoint rule."""
    yield 4 / 3, divided(edges, parts)
    yield -1 / 3, divided(edges, parts // 2)


def _with_hairs(knots: Floats) -> Floats:
    return np.union1d(knots, knots * (1 - HAIR) - 1e-300)


def _of_smooth(own: SmoothDistribution) -> Law:
    knots = np.union1d(own.quantile(_TAILS), own.tail_quantile(_TAILS[1:]))
    least = max(knots[0], min(_NEGLIGIBLE * own.mean, max(knots[len(knots) // 2], 1e-30) / 1e3))
    edges = np.union1d(knots[knots > least], octaves(least, knots[-1]))
    return Law(
        lambda t: own.cdf(np.maximum(t, 0)), lambda t: own.sf(np.maximum(t, 0)), np.append(0, edges)
    )


def _of_bounded(own: SimpleDistribution) -> Law:
    """Constant, or empirical."""
    count = min(len(own.values), _MOST_KNOTS) if isinstance(own, Empirical) else 1
    knots = np.union1d(own.quantile(np.linspace(0, 1, count)), list(atoms(own)))
    return Law(own.cdf, lambda t: 1 - own.cdf(t), _with_hairs(knots))


def _convolved(a: Law, b: Law) -> Law:
    """It is tabulated, and interpolated between the logarithms of the odds."""

    def at(t: float) -> tuple[float, float]:
        below, above = 0.0, float(a.above(np.array(t)))
        panels = np.union1d(a.edges, t - b.edges)
        panels = np.append(panels[(panels >= a.edges[0]) & (panels < t)], t)
        for weight, edges in cells(panels, 16):
            masses, rest = weight * a.masses(edges), t - (edges[1:] + edges[:-1]) / 2
            below += float(masses @ b.below(rest))
            above += float(masses @ b.above(rest))
        return below, above

    start, end = (max(a.edges[place] + b.edges[place], 0.0) for place in (0, -1))
    shifted = (x.edges + np.interp(0.5, y.below(y.edges), y.edges) for x, y in ((a, b), (b, a)))
    knots = np.unique([start, end, *a.edges, *b.edges, *np.concatenate(list(shifted))])
    knots = divided(knots[(knots >= start) & (knots <= end)], 20)[1:]
    sooner, later = np.array(list(map(at, knots))).T
    known = (sooner > 0) & (later > 0)
    places, first = np.unique(np.log(knots[known] - start), return_index=True)
    odds = np.maximum.accumulate(np.log(sooner[known] / later[known])[first])
    curve = PchipInterpolator(places, odds)

    def log_odds(t: Floats) -> Floats:
        x = np.log(np.maximum(t - start, 1e-300))
        inside = curve(np.clip(x, places[0], places[-1]))
        return np.where(x < places[0], -np.inf, np.where(t >= end, np.inf, inside))

    logits = -special.logit(_TAILS)
    own = np.exp(np.interp(np.union1d(-logits, logits), odds, places))
    edges = np.union1d(own, octaves(own[0], end - start))
    edges = np.unique([start, *(start + edges), end])
    return Law(lambda t: special.expit(log_odds(t)), lambda t: special.expit(-log_odds(t)), edges)


def _parts(distribution: Distribution) -> Iterator[Distribution]:
    if isinstance(distribution, Sum):
        yield from (each for part in distribution.parts for each in _parts(part))
    else:
        yield distribution


@lru_cache(maxsize=256)
def law_of(distribution: Distribution) -> Law:
    if isinstance(distribution, SmoothDistribution):
        return _of_smooth(distribution)
    if isinstance(distribution, SimpleDistribution):
        return _of_bounded(distribution)
    shift = sum(each.mean for each in _parts(distribution) if isinstance(each, Constant))
    own = (law_of(each) for each in _parts(distribution) if not isinstance(each, Constant))
    below, above, edges = reduce(_convolved, own)
    return Law(lambda t: below(t - shift), lambda t: above(t - shift), np.unique(edges + shift))
