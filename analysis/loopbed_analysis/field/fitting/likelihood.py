"""Maximum likelihood for censored and truncated records, with intervals from its curvature."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from loopbed_analysis.field.records import Sample
from loopbed_core.distributions import plain
from loopbed_core.distributions.plain import Floats, SmoothDistribution
from loopbed_core.distributions.syntax import SHAPES

#: Each family's distribution from its shape and size, and the names of the two.
FAMILIES: dict[str, tuple[Callable[[float, float], SmoothDistribution], str | None, str]] = {
    "exponential": (plain.Weibull, None, "mean"),
    "gamma": (plain.Gamma, "shape", "scale"),
    "weibull": (plain.Weibull, "shape", "scale"),
    "lognormal": (plain.Lognormal, "sigma", "median"),
}
_COARSE = 1000


class NoFit(Exception):
    """The argument says why."""


@dataclass
class Fit:
    dist: str
    distribution: SmoothDistribution
    #: Each parameter and the mean, with the ends of its 95% interval.
    values: dict[str, tuple[float, float, float]]
    aic: float


def _thinned(part: Sample) -> Sample:
    """A thousand of its records, evenly spread, that stand for as many units as all do."""
    if len(part.count) <= _COARSE:
        return part
    ranks = np.cumsum(part.count)
    kept = part[np.searchsorted(ranks, (np.arange(_COARSE) + 0.5) / _COARSE * ranks[-1])]
    kept.count = np.full(_COARSE, ranks[-1] / _COARSE)
    return kept


class _Data:
    """A sample's records, by their kind."""

    def __init__(self, exact: Sample, censored: Sample, between: Sample) -> None:
        self.exact, self.censored, self.between = exact, censored, between
        self.late = [part[part.entry > 0] for part in (exact, censored, between)]

    @classmethod
    def of(cls, sample: Sample) -> _Data:
        """A duration of 0 is only known to be under the shortest other one."""
        upper = np.where(sample.upper == 0, sample.shortest, sample.upper)
        sample = Sample(sample.entry, sample.lower, upper, sample.count)
        return cls(sample[sample.is_exact], sample[sample.is_censored], sample[sample.is_interval])

    def log_likelihood(self, distribution: SmoothDistribution) -> float:
        """Each record's chance, given that its unit lasted until its entry."""
        total = (distribution.log_pdf(self.exact.lower) * self.exact.count).sum()
        total += (distribution.log_sf(self.censored.lower) * self.censored.count).sum()
        if len((part := self.between).count):
            total += (
                np.log(distribution.between(part.lower, part.upper - part.lower)) * part.count
            ).sum()
        for part in self.late:
            if len(part.count):
                total -= (distribution.log_sf(part.entry) * part.count).sum()
        return float(total)

    def coarse(self) -> _Data:
        """About the same likelihood from fewer records, for the search."""
        return _Data(*map(_thinned, (self.exact, self.censored, self.between)))


def _curvature(cost: Callable[[Floats], float], x: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, by central differences."""
    h, here = 2e-4, cost(x)
    steps = np.eye(len(x)) * h
    ahead, behind = (np.array([cost(x + sign * step) for step in steps]) for sign in (1, -1))
    hessian = np.diag(ahead - 2 * here + behind) / h**2
    if len(x) == 2:
        diagonal = cost(x + h) - 2 * here + cost(x - h)
        hessian[0, 1] = hessian[1, 0] = (diagonal / h**2 - hessian.trace()) / 2
    return (ahead - behind) / (2 * h), hessian


def _fit(dist: str, data: _Data, typical: float) -> Fit:
    """x holds the logarithms of the size, in units of `typical`, and of any shape."""
    family, shape_name, size_name = FAMILIES[dist]

    def distribution_at(x: Floats) -> SmoothDistribution:
        return family(math.exp(x[1]) if shape_name else 1.0, typical * math.exp(x[0]))

    def cost_of(some: _Data) -> Callable[[Floats], float]:
        def cost(x: Floats) -> float:
            value = (
                -some.log_likelihood(distribution_at(x))
                if abs(x[0]) < 200 and abs(x[-1]) < 200
                else math.inf
            )
            return value if math.isfinite(value) else 1e300

        return cost

    size = 2 if shape_name else 1
    simplex = np.vstack([np.zeros(size), np.eye(size) / 2])
    settings: dict[str, Any] = {
        "initial_simplex": simplex,
        "xatol": 1e-6,
        "fatol": 1e-7,
        "maxiter": 1500,
    }
    x = optimize.minimize(
        cost_of(data.coarse()), simplex[0], method="Nelder-Mead", options=settings
    ).x
    cost = cost_of(data)
    for _ in range(25):  # Newton's steps on all the data, which also show that it is a maximum
        gradient, hessian = _curvature(cost, x)
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).min() < 1e-4:
            raise NoFit("the likelihood has no clear maximum")
        step = np.linalg.solve(hessian, gradient)
        x = x - step / max(1, np.abs(step).max())
        if gradient @ step < 1e-6:
            break
    else:
        raise NoFit("the search did not converge")
    distribution, covariance = distribution_at(x), np.linalg.inv(hessian)
    if shape_name and not SHAPES[dist][0] <= math.exp(x[1]) <= SHAPES[dist][1]:
        raise NoFit(f"its {shape_name} would be outside {SHAPES[dist][0]:g} to {SHAPES[dist][1]:g}")

    def with_interval(value: float, slope: Floats) -> tuple[float, float, float]:
        reach = math.exp(min(1.959964 * math.sqrt(slope @ covariance @ slope), 300))
        return value, value / reach, value * reach

    axes = np.eye(size)
    values = {shape_name: with_interval(math.exp(x[1]), axes[1])} if shape_name else {}
    values[size_name] = with_interval(typical * math.exp(x[0]), axes[0])
    slope = np.array(
        [
            math.log(distribution_at(x + 1e-6 * axis).mean / distribution.mean) / 1e-6
            for axis in axes
        ]
    )
    values["mean"] = with_interval(distribution.mean, slope)
    return Fit(dist, distribution, values, 2 * size + 2 * cost(x))


def fit_all(sample: Sample) -> Iterator[tuple[str, Fit | NoFit]]:
    """Each family's fit to a sample in which some duration above 0 has ended."""
    data, ended = _Data.of(sample), sample[~sample.is_censored & (sample.upper > 0)]
    steps = np.maximum(np.diff(ended.lower), np.abs(np.diff(ended.upper)))
    distinct = 1 + int((steps > 1e-9 * ended.upper[1:]).sum())
    typical = (sample.total or sample.shortest) / sample.count[~sample.is_censored].sum()
    for dist, (_, shape_name, _) in FAMILIES.items():
        try:
            if shape_name and distinct < (2 if sample.is_censored.any() else 3):
                raise NoFit(
                    "it needs three different durations that ended, or two beside survivors"
                )
            with np.errstate(all="ignore"):
                found: Fit | NoFit = _fit(dist, data, typical)
        except NoFit as reason:
            found = reason
        except OverflowError:
            found = NoFit("the search did not converge")
        yield dist, found
