"""Probability distributions of durations, in seconds."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from loopbed_core.errors import InputError

Floats = NDArray[np.float64]

# Panels of logit(probability). Integrating over it spreads any family, at every scale, over the
# same range, where an integral over seconds would miss the mass altogether.
_HALF = np.array([0.0, 2, 4, 7, 10, 14, 19, 25, 32, 42, 56, 80, 130, 250])
_PANELS = np.concatenate([-_HALF[:0:-1], _HALF])
_NODES, _WEIGHTS = special.roots_legendre(6)


class Distribution(ABC):
    """What any duration in a scenario can do."""

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats: ...

    @abstractmethod
    def hit(self, rate: float) -> float:
        """The chance that a Poisson event of this rate comes first: 1 − E[exp(−rate·T)]."""

    @abstractmethod
    def log_miss(self, rate: float) -> float:
        """log(1 − hit), with all its digits however near 1 the hit is."""

    @abstractmethod
    def overrun(self, rate: float) -> float:
        """The mean time that is left after such an event: E[T] − hit / rate."""

    def unseen(self, draws: float, of: int = 1) -> float:
        """The share of the mean that lies beyond the longest of so many draws.

        With `of`, each draw is the shortest of that many.
        """
        return 0.0


class SimpleDistribution(Distribution):
    """A distribution with a distribution function, as a lifetime needs."""

    @abstractmethod
    def cdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def quantile(self, below: Floats) -> Floats: ...

    @abstractmethod
    def between(self, start: Floats, width: Floats | float) -> Floats:
        """P(start < T ≤ start + width), with all its digits however narrow the width."""

    @abstractmethod
    def expect(self, function: Callable[[Floats], Floats]) -> float:
        """E[function(T)]."""

    @abstractmethod
    def first_of_two(self) -> float:
        """The mean of the shorter of two draws."""

    @abstractmethod
    def gap_within(self, width: float) -> tuple[float, float]:
        """For the gap W between two draws: P(W ≤ width) and E[max(width − W, 0)]."""

    def hit(self, rate: float) -> float:
        return self.expect(lambda t: -np.expm1(-rate * t)) if rate else 0.0

    def log_miss(self, rate: float) -> float:
        if (hit := self.hit(rate)) < 0.9:
            return math.log1p(-hit)
        return math.log(max(self.expect(lambda t: np.exp(-rate * t)), 1e-320))

    def overrun(self, rate: float) -> float:
        def left(t: Floats) -> Floats:
            x = rate * t
            small = np.minimum(x, 1e-3)
            series = small**2 / 2 * (1 - small / 3 * (1 - small / 4 * (1 - small / 5)))
            return np.where(x < 1e-3, series, x + np.expm1(-x)) / rate

        return self.expect(left) if rate else 0.0


@dataclass(frozen=True)
class Constant(SimpleDistribution):
    value: float

    @property
    def mean(self) -> float:
        return self.value

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.value)

    def cdf(self, t: Floats) -> Floats:
        return np.where(t >= self.value, 1.0, 0.0)

    def quantile(self, below: Floats) -> Floats:
        return np.full_like(below, self.value)

    def between(self, start: Floats, width: Floats | float) -> Floats:
        return self.cdf(start + width) - self.cdf(start)

    def expect(self, function: Callable[[Floats], Floats]) -> float:
        return float(function(np.array([self.value]))[0])

    def first_of_two(self) -> float:
        return self.value

    def gap_within(self, width: float) -> tuple[float, float]:
        return 1.0, width


class SmoothDistribution(SimpleDistribution):
    """A distribution with a density."""

    @abstractmethod
    def log_pdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def sf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def tail_quantile(self, above: Floats) -> Floats: ...

    @abstractmethod
    def mean_below(self, t: Floats) -> Floats:
        """E[T; T ≤ t]."""

    def log_sf(self, t: Floats) -> Floats:
        return np.log(np.maximum(self.sf(t), 1e-320))

    def unseen(self, draws: float, of: int = 1) -> float:
        def beyond(draws: float) -> float:
            return self.expect(lambda t: t * (s := self.sf(t)) ** (of - 1) * np.exp(-draws * s**of))

        return beyond(draws) / beyond(0)

    def _narrow(self, start: Floats, width: Floats | float) -> NDArray[np.bool_]:
        """Where a difference of distribution functions would cancel, and the density is flat."""
        low, high = self.quantile(np.array([0.25, 0.75]))
        return np.asarray(width < 0.02 * min(1.0, 1 - low / high) * start)

    def _density_over(self, start: Floats, width: Floats, taper: bool) -> Floats:
        share = (_NODES + 1) / 2
        density = np.exp(self.log_pdf(start[:, None] + width[:, None] * share))
        weights = _WEIGHTS * (1 - share) if taper else _WEIGHTS
        return np.asarray((density * weights).sum(axis=1) * width / 2)

    def between(self, start: Floats, width: Floats | float) -> Floats:
        width = np.broadcast_to(width, start.shape)
        mass = np.empty(start.shape)
        narrow = self._narrow(start, width)
        mass[narrow] = self._density_over(start[narrow], width[narrow], taper=False)
        low, high = start[~narrow], start[~narrow] + width[~narrow]
        below = self.cdf(low)
        wide, tail = self.cdf(high) - below, below > 0.99
        wide[tail] = self.sf(low[tail]) - self.sf(high[tail])
        mass[~narrow] = wide
        return mass

    def expect(self, function: Callable[[Floats], Floats]) -> float:
        from scipy.integrate import tanhsinh

        def integrand(logit: Floats) -> Floats:
            tail, upper = special.expit(-np.abs(logit)), logit > 0
            t = np.empty(logit.shape)
            t[upper], t[~upper] = self.tail_quantile(tail[upper]), self.quantile(tail[~upper])
            return np.asarray(function(t) * tail * (1 - tail))

        with np.errstate(all="ignore"):
            rough = tanhsinh(integrand, _PANELS[:-1], _PANELS[1:], maxlevel=2).integral
            floor = max(1e-12 * float(np.abs(rough).sum()), 1e-300)
            found = tanhsinh(
                integrand, _PANELS[:-1], _PANELS[1:], atol=floor, rtol=0, minlevel=3, maxlevel=8
            )
        total = float(found.integral.sum())
        if not math.isfinite(total) or found.error.sum() > 1e5 * floor:
            raise InputError(f"the distribution {self} is too extreme to integrate to six digits")
        return total

    def first_of_two(self) -> float:
        return 2 * self.expect(lambda t: t * self.sf(t))

    def gap_within(self, width: float) -> tuple[float, float]:
        def left(start: Floats) -> Floats:
            narrow, end = self._narrow(start, width), start + width
            time = end * self.between(start, width)
            time -= self.mean_below(end) - self.mean_below(start)
            widths = np.full(narrow.sum(), width)
            time[narrow] = width * self._density_over(start[narrow], widths, taper=True)
            return time

        if not width:
            return 0.0, 0.0
        return min(1.0, 2 * self.expect(lambda t: self.between(t, width))), 2 * self.expect(left)


@dataclass(frozen=True)
class Gamma(SmoothDistribution):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, self.scale, size)

    def log_pdf(self, t: Floats) -> Floats:
        x, constant = t / self.scale, math.lgamma(self.shape) + math.log(self.scale)
        return np.asarray(special.xlogy(self.shape - 1, x) - x - constant)

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(special.gammainc(self.shape, t / self.scale))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(special.gammaincc(self.shape, t / self.scale))

    def quantile(self, below: Floats) -> Floats:
        return np.asarray(special.gammaincinv(self.shape, below) * self.scale)

    def tail_quantile(self, above: Floats) -> Floats:
        return np.asarray(special.gammainccinv(self.shape, above) * self.scale)

    def mean_below(self, t: Floats) -> Floats:
        return np.asarray(self.mean * special.gammainc(self.shape + 1, t / self.scale))

    def hit(self, rate: float) -> float:
        return -math.expm1(self.log_miss(rate))

    def log_miss(self, rate: float) -> float:
        return -self.shape * math.log1p(rate * self.scale)


@dataclass(frozen=True)
class Weibull(SmoothDistribution):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def _hazard(self, t: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (t / self.scale) ** self.shape

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.weibull(self.shape, size) * self.scale

    def log_pdf(self, t: Floats) -> Floats:
        rising = special.xlogy(self.shape - 1, t / self.scale)
        return np.asarray(math.log(self.shape / self.scale) + rising - self._hazard(t))

    def cdf(self, t: Floats) -> Floats:
        return -np.expm1(-self._hazard(t))

    def sf(self, t: Floats) -> Floats:
        return np.exp(-self._hazard(t))

    def log_sf(self, t: Floats) -> Floats:
        return -self._hazard(t)

    def quantile(self, below: Floats) -> Floats:
        return np.asarray(self.scale * (-np.log1p(-below)) ** (1 / self.shape))

    def tail_quantile(self, above: Floats) -> Floats:
        return np.asarray(self.scale * (-np.log(above)) ** (1 / self.shape))

    def mean_below(self, t: Floats) -> Floats:
        return np.asarray(self.mean * special.gammainc(1 + 1 / self.shape, self._hazard(t)))

    def hit(self, rate: float) -> float:
        return 1 / (1 + 1 / (rate * self.scale)) if self.shape == 1 and rate else super().hit(rate)


@dataclass(frozen=True)
class Lognormal(SmoothDistribution):
    sigma: float
    median: float

    @property
    def mean(self) -> float:
        return self.median * math.exp(self.sigma**2 / 2)

    def _score(self, t: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(t / self.median) / self.sigma

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.lognormal(math.log(self.median), self.sigma, size)

    def log_pdf(self, t: Floats) -> Floats:
        spread = np.log(t * self.sigma * math.sqrt(2 * math.pi))
        return np.asarray(-(self._score(t) ** 2) / 2 - spread)

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score(t)))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._score(t)))

    def quantile(self, below: Floats) -> Floats:
        return np.asarray(self.median * np.exp(self.sigma * special.ndtri(below)))

    def tail_quantile(self, above: Floats) -> Floats:
        return np.asarray(self.median * np.exp(-self.sigma * special.ndtri(above)))

    def mean_below(self, t: Floats) -> Floats:
        return np.asarray(self.mean * special.ndtr(self._score(t) - self.sigma))


def exponential(mean: float) -> Weibull:
    return Weibull(1.0, mean)
