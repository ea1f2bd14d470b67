"""Distributions that are built from other things: from observed values, or as a sum."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Distribution, Floats, SimpleDistribution


@dataclass(frozen=True)
class Sum(Distribution):
    parts: tuple[Distribution, ...]

    @property
    def mean(self) -> float:
        return sum(part.mean for part in self.parts)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return sum((part.sample(rng, size) for part in self.parts), start=np.zeros(size))

    def log_miss(self, rate: float) -> float:
        return sum(part.log_miss(rate) for part in self.parts)

    def hit(self, rate: float) -> float:
        return -math.expm1(self.log_miss(rate))

    def overrun(self, rate: float) -> float:
        overrun = before = 0.0
        for part in self.parts if rate else ():
            hit = part.hit(rate)
            overrun += part.overrun(rate) + before * hit / rate
            before += hit * (1 - before)
        return overrun

    def unseen(self, draws: float, of: int = 1) -> float:
        return sum(part.unseen(draws) * part.mean for part in self.parts) / (self.mean or 1)


@dataclass(frozen=True)
class Empirical(SimpleDistribution):
    """Uniform between neighbours among the sorted values, so a repeated value is an atom."""

    values: tuple[float, ...] = field(repr=False)

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.values)

    @cached_property
    def _pieces(self) -> tuple[NDArray[Any], ...]:
        """At each distinct value: itself, its atom, F, the density after it, and ∫F up to it."""
        knots, repeats = np.unique(self._sorted, return_counts=True)
        unit, widths = 1 / (len(self.values) - 1), np.diff(knots)
        below = (np.cumsum(repeats) - 1) * unit
        area = np.append(0, np.cumsum((below[:-1] + unit / 2) * widths))
        return knots, (repeats - 1) * unit, below, np.append(unit / widths, 0), area

    def _piece(self, t: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self._pieces[0], t, side="right") - 1

    @cached_property
    def mean(self) -> float:
        return float((self._sorted[1:] + self._sorted[:-1]).mean() / 2)

    def quantile(self, below: Floats) -> Floats:
        return np.asarray(np.interp(below, np.linspace(0, 1, len(self.values)), self._sorted))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.quantile(rng.random(size))

    def cdf(self, t: Floats) -> Floats:
        (knots, _, below, density, _), i = self._pieces, self._piece(t)
        return np.where(i < 0, 0.0, below[i] + density[i] * (t - knots[i]))

    def between(self, start: Floats, width: Floats | float) -> Floats:
        i, end = self._piece(start), start + width
        flat = self._pieces[3][i] * width
        return np.where(i == self._piece(end), flat, self.cdf(end) - self.cdf(start))

    def expect(self, function: Callable[[Floats], Floats]) -> float:
        from scipy.integrate import tanhsinh

        knots, atoms, _, density, _ = self._pieces
        over = tanhsinh(function, knots[:-1], knots[1:], atol=1e-300, rtol=1e-12, maxlevel=6)
        return float((function(knots) * atoms).sum() + (over.integral * density[:-1]).sum())

    def first_of_two(self) -> float:
        above = np.linspace(1, 0, len(self.values))
        squares = (above[:-1] ** 2 + above[:-1] * above[1:] + above[1:] ** 2) / 3
        return float(self._sorted[0] + (np.diff(self._sorted) * squares).sum())

    def _time_left(self, start: Floats, width: float) -> Floats:
        """E[start + width − T; start < T ≤ start + width]."""
        knots, atoms, below, density, area = self._pieces
        i, j = self._piece(start), self._piece(start + width)
        into, past = start - knots[i], start - knots[j] + width
        far = area[j] + past * (below[j] + density[j] * past / 2) - width * self.cdf(start)
        far -= area[i] + into * (below[i] + density[i] * into / 2)
        # Across one value or none, areas would cancel; add up the little there is instead.
        step = atoms[j] * past + (density[j] - density[i]) * past**2 / 2
        return np.asarray(np.where(j - i > 1, far, density[i] * width**2 / 2 + step * (j > i)))

    def gap_within(self, width: float) -> tuple[float, float]:
        knots, atoms, _, density, _ = self._pieces
        edges = np.unique(np.append(knots, np.maximum(knots - width, knots[0])))
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        # Between edges both integrands are at most quadratic, so two Gauss points are exact.
        starts = np.concatenate([knots, middle - half / 3**0.5, middle + half / 3**0.5])
        weights = np.concatenate([atoms, *[density[self._piece(edges[:-1])] * half] * 2])
        tie = float((atoms**2).sum())
        within = tie + 2 * float((weights * self.between(starts, width)).sum())
        return min(within, 1), tie * width + 2 * float(
            (weights * self._time_left(starts, width)).sum()
        )
