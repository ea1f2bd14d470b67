"""Distributions as a scenario writes them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from loopbed_core import limits
from loopbed_core.distributions import plain
from loopbed_core.distributions.built import Empirical, Sum
from loopbed_core.entries import entry, items, only_keys
from loopbed_core.errors import Invalid
from loopbed_core.units import (
    parse_bounded,
    parse_choice,
    parse_duration,
    parse_number,
    parse_unit,
    positive_duration,
)

KEYS = {
    "exponential": ("mean",),
    "gamma": ("shape", "mean", "scale"),
    "weibull": ("shape", "mean", "scale"),
    "lognormal": ("sigma", "mean", "median"),
    "empirical": ("values", "file", "unit", "column"),
}
#: The least and the most of each family's shape, or sigma.
SHAPES = {"gamma": (0.02, 10_000), "weibull": (0.05, 200), "lognormal": (0.005, 10)}
# Each of these fixes a distribution's size, so that setting one replaces the others.
SIZES = ("mean", "scale", "median")


def _size(value: Mapping[str, Any], other: str, mean_per_size: float) -> float:
    """The scale or median, from whichever of it and the mean is given."""
    if ("mean" in value) == (other in value):
        raise Invalid(f"give either 'mean' or {other!r}")
    if other in value:
        return entry(value, other, positive_duration)
    return entry(value, "mean", positive_duration) / mean_per_size


def parse_time_unit(value: object) -> float:
    return parse_unit(str(value))


def _empirical(values: object, unit: float | None) -> plain.Distribution:
    given = items(values, lambda value: value, 1, limits.EMPIRICAL_VALUES)
    return _parsed_values(tuple(map(str, given)), unit)


@lru_cache(maxsize=16)
def _parsed_values(values: tuple[str, ...], unit: float | None) -> plain.Distribution:
    """Cached, since each point of a sweep has the same long list."""

    def parse(value: str) -> float:
        return parse_duration(f"{parse_number(value) * unit!r} s" if unit else value)

    seconds = tuple(items(list(values), parse))
    return Empirical(seconds) if len(set(seconds)) > 1 else plain.Constant(seconds[0])


def parse_distribution(value: object) -> plain.Distribution:
    if not isinstance(value, Mapping):
        return plain.Constant(parse_duration(value))
    if "sum" in value:
        parts = entry(
            only_keys(value, "sum"), "sum", lambda each: items(each, parse_distribution, 1, 100)
        )
        return Sum(tuple(parts))
    if "dist" not in value:
        only_keys(value, "dist", "sum", "shape", "sigma", "values", "file", *SIZES)
    dist = entry(value, "dist", lambda name: parse_choice(name, KEYS))
    only_keys(value, "dist", *KEYS[dist])
    if dist == "empirical":
        if "file" in value:
            raise Invalid("cannot be swept alone; sweep the whole distribution", "file")
        unit = (
            entry(only_keys(value, "dist", "values", "unit"), "unit", parse_time_unit)
            if "unit" in value
            else None
        )
        return entry(value, "values", lambda values: _empirical(values, unit))
    if dist == "exponential":
        return plain.exponential(entry(value, "mean", positive_duration))
    if dist == "gamma":
        shape = entry(value, "shape", lambda number: parse_bounded(number, *SHAPES[dist]))
        return plain.Gamma(shape, _size(value, "scale", shape))
    if dist == "weibull":
        shape = entry(value, "shape", lambda number: parse_bounded(number, *SHAPES[dist]))
        return plain.Weibull(shape, _size(value, "scale", math.gamma(1 + 1 / shape)))
    sigma = entry(value, "sigma", lambda number: parse_bounded(number, *SHAPES[dist]))
    return plain.Lognormal(sigma, _size(value, "median", math.exp(sigma**2 / 2)))


def parse_lifetime(value: object) -> plain.SimpleDistribution:
    distribution = parse_distribution(value)
    if not isinstance(distribution, plain.SimpleDistribution):
        raise Invalid("a sum serves for any distribution but a lifetime")
    if not distribution.mean:
        raise Invalid("must be longer than 0")
    return distribution
