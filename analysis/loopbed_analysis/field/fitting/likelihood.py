"""Censored maximum likelihood, with intervals from the observed information."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from loopbed_analysis.field.reading.observations import Sample
from loopbed_core.laws import plain
from loopbed_core.laws.plain import Floats, SmoothLaw
from loopbed_core.laws.syntax import SHAPES

#: Each family's law from its shape and size, and the names of the two.
FAMILIES: dict[str, tuple[Callable[[float, float], SmoothLaw], str | None, str]] = {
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
    law: SmoothLaw
    #: Each parameter and the mean, with the ends of its 95% interval.
    values: dict[str, tuple[float, float, float]]
    aic: float


@dataclass
class _Data:
    exact: Floats
    #: How many values each of `exact` stands for.
    weight: float
    #: How many were 0, and so are only known to be under the shortest positive one.
    zeros: int
    shortest: float
    censored: Floats
    counts: Floats

    def log_likelihood(self, law: SmoothLaw) -> float:
        total = (
            self.weight * law.log_pdf(self.exact).sum() + law.log_sf(self.censored) @ self.counts
        )
        if self.zeros:
            total += self.zeros * np.log(law.cdf(np.array([self.shortest]))[0])
        return float(total)

    def coarse(self) -> _Data:
        """About the same likelihood from a thousand values, for the search."""
        data, levels = self, (np.arange(_COARSE) + 0.5) / _COARSE
        if len(self.exact) > _COARSE:
            exact = self.exact[(levels * len(self.exact)).astype(int)]
            data = replace(data, exact=exact, weight=len(self.exact) / _COARSE)
        if len(self.censored) > _COARSE:
            ranks = np.cumsum(self.counts)
            censored = self.censored[np.searchsorted(ranks, levels * ranks[-1])]
            data = replace(data, censored=censored, counts=np.full(_COARSE, ranks[-1] / _COARSE))
        return data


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

    def law_at(x: Floats) -> SmoothLaw:
        return family(math.exp(x[1]) if shape_name else 1.0, typical * math.exp(x[0]))

    def cost_of(some: _Data) -> Callable[[Floats], float]:
        def cost(x: Floats) -> float:
            value = (
                -some.log_likelihood(law_at(x))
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
    law, covariance = law_at(x), np.linalg.inv(hessian)
    if shape_name and not SHAPES[dist][0] <= math.exp(x[1]) <= SHAPES[dist][1]:
        raise NoFit(f"its {shape_name} would be outside {SHAPES[dist][0]:g} to {SHAPES[dist][1]:g}")

    def with_interval(value: float, slope: Floats) -> tuple[float, float, float]:
        reach = math.exp(min(1.959964 * math.sqrt(slope @ covariance @ slope), 300))
        return value, value / reach, value * reach

    axes = np.eye(size)
    values = {shape_name: with_interval(math.exp(x[1]), axes[1])} if shape_name else {}
    values[size_name] = with_interval(typical * math.exp(x[0]), axes[0])
    slope = np.array([math.log(law_at(x + 1e-6 * axis).mean / law.mean) / 1e-6 for axis in axes])
    values["mean"] = with_interval(law.mean, slope)
    return Fit(dist, law, values, 2 * size + 2 * cost(x))


def fit_all(sample: Sample) -> Iterator[tuple[str, Fit | NoFit]]:
    """Each family's fit to a sample in which some duration above 0 has ended."""
    exact = sample.ended[sample.ended > 0]
    data = _Data(exact, 1, len(sample.ended) - len(exact), exact[0], sample.censored, sample.counts)
    distinct = 1 + int((np.diff(exact) > 1e-9 * exact[1:]).sum())
    for dist, (_, shape_name, _) in FAMILIES.items():
        try:
            if shape_name and distinct < 3:
                raise NoFit("it needs at least three different durations that ended")
            with np.errstate(all="ignore"):
                found: Fit | NoFit = _fit(dist, data, sample.total / len(sample.ended))
        except NoFit as reason:
            found = reason
        yield dist, found


def kaplan_meier(sample: Sample) -> tuple[Floats, Floats]:
    """The times at which durations ended, and the share that lasts beyond each."""
    times, ends = np.unique(sample.ended, return_counts=True)
    later = np.append(np.cumsum(sample.counts[::-1])[::-1], 0)
    at_risk = np.cumsum(ends[::-1])[::-1] + later[np.searchsorted(sample.censored, times)]
    return times, np.cumprod(1 - ends / at_risk)
