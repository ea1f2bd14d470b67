"""Laws as a scenario writes them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

from loopbed_core import laws, limits
from loopbed_core.built_laws import Empirical, Sum
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.units import parse_bounded, parse_choice, parse_duration, parse_number, parse_unit

T = TypeVar("T")

KEYS = {
    "exponential": ("mean",),
    "gamma": ("shape", "mean", "scale"),
    "weibull": ("shape", "mean", "scale"),
    "lognormal": ("sigma", "mean", "median"),
    "empirical": ("values", "file", "unit", "column"),
}
#: The least and the most of each family's shape, or sigma.
SHAPES = {"gamma": (0.02, 10_000), "weibull": (0.05, 200), "lognormal": (0.005, 10)}
# Each of these fixes a law's size, so that setting one replaces the others.
SIZES = ("mean", "scale", "median")


def entry(mapping: Mapping[Any, Any], key: str, parse: Callable[[Any], T]) -> T:
    """One required entry of a mapping, parsed."""
    if key not in mapping:
        raise Invalid(f"the key {key!r} is missing")
    try:
        return parse(mapping[key])
    except Invalid as error:
        raise error.under(key) from None


def items(value: object, parse: Callable[[Any], T], least: int = 0, most: int = 10**9) -> list[T]:
    """A list, with each item parsed."""
    if not isinstance(value, list):
        raise Invalid(f"expected a list, got {quoted(value)}")
    if len(value) < least:
        raise Invalid(f"needs at least {least} item{'s' * (least > 1)}")
    if len(value) > most:
        raise Invalid(f"has {len(value)} items; the limit is {most}")
    parsed = []
    for index, item in enumerate(value):
        try:
            parsed.append(parse(item))
        except Invalid as error:
            raise error.under(index) from None
    return parsed


def only_keys(value: object, *known: str) -> Mapping[str, Any]:
    """A mapping that holds none but the known keys."""
    if not isinstance(value, Mapping):
        raise Invalid(f"expected a mapping with keys from {', '.join(known)}; got {quoted(value)}")
    for key in value:
        if key not in known:
            split = value[key] is None and str(key)[:1].isdigit()
            advice = "inside {...} a comma ends a value: write 1.5" if split else hint(key, known)
            raise Invalid(f"unknown key; {advice}", key)
    return value


def positive_duration(value: object) -> float:
    if not (seconds := parse_duration(value)):
        raise Invalid("must be longer than 0")
    return seconds


def _size(value: Mapping[str, Any], other: str, mean_per_size: float) -> float:
    """The scale or median, from whichever of it and the mean is given."""
    if ("mean" in value) == (other in value):
        raise Invalid(f"give either 'mean' or {other!r}")
    if other in value:
        return entry(value, other, positive_duration)
    return entry(value, "mean", positive_duration) / mean_per_size


def parse_time_unit(value: object) -> float:
    return parse_unit(str(value))


def _empirical(values: object, unit: float | None) -> laws.Law:
    given = items(values, lambda value: value, 1, limits.EMPIRICAL_VALUES)
    return _parsed_values(tuple(map(str, given)), unit)


@lru_cache(maxsize=16)
def _parsed_values(values: tuple[str, ...], unit: float | None) -> laws.Law:
    """Cached, since each point of a sweep has the same long list."""

    def parse(value: str) -> float:
        return parse_duration(f"{parse_number(value) * unit!r} s" if unit else value)

    seconds = tuple(items(list(values), parse))
    return Empirical(seconds) if len(set(seconds)) > 1 else laws.Constant(seconds[0])


def parse_law(value: object) -> laws.Law:
    if not isinstance(value, Mapping):
        return laws.Constant(parse_duration(value))
    if "sum" in value:
        parts = entry(only_keys(value, "sum"), "sum", lambda each: items(each, parse_law, 1, 100))
        return Sum(tuple(parts))
    if "dist" not in value:
        only_keys(value, "dist", "sum", "shape", "sigma", "values", "file", *SIZES)
    dist = entry(value, "dist", lambda name: parse_choice(name, KEYS))
    only_keys(value, "dist", *KEYS[dist])
    if dist == "empirical":
        if "file" in value:
            raise Invalid("cannot be swept alone; sweep the whole law", "file")
        unit = (
            entry(only_keys(value, "dist", "values", "unit"), "unit", parse_time_unit)
            if "unit" in value
            else None
        )
        return entry(value, "values", lambda values: _empirical(values, unit))
    if dist == "exponential":
        return laws.exponential(entry(value, "mean", positive_duration))
    if dist == "gamma":
        shape = entry(value, "shape", lambda number: parse_bounded(number, *SHAPES[dist]))
        return laws.Gamma(shape, _size(value, "scale", shape))
    if dist == "weibull":
        shape = entry(value, "shape", lambda number: parse_bounded(number, *SHAPES[dist]))
        return laws.Weibull(shape, _size(value, "scale", math.gamma(1 + 1 / shape)))
    sigma = entry(value, "sigma", lambda number: parse_bounded(number, *SHAPES[dist]))
    return laws.Lognormal(sigma, _size(value, "median", math.exp(sigma**2 / 2)))


def parse_lifetime(value: object) -> laws.SimpleLaw:
    law = parse_law(value)
    if not isinstance(law, laws.SimpleLaw):
        raise Invalid("a sum serves for any law but a lifetime")
    if not law.mean:
        raise Invalid("must be longer than 0")
    return law
