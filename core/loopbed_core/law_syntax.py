"""Laws as a scenario writes them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from loopbed_core import laws
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.units import parse_bounded, parse_choice, parse_duration

T = TypeVar("T")

KEYS = {
    "exponential": ("mean",),
    "gamma": ("shape", "mean", "scale"),
    "weibull": ("shape", "mean", "scale"),
    "lognormal": ("sigma", "mean", "median"),
}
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


def parse_law(value: object) -> laws.Law:
    if not isinstance(value, Mapping):
        return laws.Constant(parse_duration(value))
    if "dist" not in value:
        only_keys(value, "dist", "shape", "sigma", *SIZES)
    dist = entry(value, "dist", lambda name: parse_choice(name, KEYS))
    only_keys(value, "dist", *KEYS[dist])
    if dist == "exponential":
        return laws.exponential(entry(value, "mean", positive_duration))
    if dist == "gamma":
        shape = entry(value, "shape", lambda number: parse_bounded(number, 0.02, 10_000))
        return laws.Gamma(shape, _size(value, "scale", shape))
    if dist == "weibull":
        shape = entry(value, "shape", lambda number: parse_bounded(number, 0.05, 200))
        return laws.Weibull(shape, _size(value, "scale", math.gamma(1 + 1 / shape)))
    sigma = entry(value, "sigma", lambda number: parse_bounded(number, 0.005, 10))
    return laws.Lognormal(sigma, _size(value, "median", math.exp(sigma**2 / 2)))


def parse_lifetime(value: object) -> laws.SimpleLaw:
    law = parse_law(value)
    if not isinstance(law, laws.SimpleLaw):
        raise Invalid("a sum serves for any law but a lifetime")
    if not law.mean:
        raise Invalid("must be longer than 0")
    return law
