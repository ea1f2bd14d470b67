"""The numeric keys of a point, and its prediction when one of them is turned."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from loopbed_analysis.predicting.prediction import Prediction, predict_point
from loopbed_analysis.predicting.tails import Tail
from loopbed_core.distributions.plain import Distribution
from loopbed_core.distributions.syntax import SIZES
from loopbed_core.errors import InputError, Invalid
from loopbed_core.models.spec import Kind, Spec
from loopbed_core.scenarios.scenario import Point, assign, look_up, make_spec
from loopbed_core.units import parse_duration, parse_number, parse_probability

_SMALLEST_STEP, _MOST_STEPS = 2.0**-40, 5


@dataclass(frozen=True)
class Knob:
    model: str
    point: Point
    key: str
    kind: Kind

    def spec(self, value: float) -> Spec | None:
        """The point with the key at this value; None where the model does not take it."""
        written = dict(self.point.written)
        try:
            assign(written, self.key, f"{value!r} s" if self.kind == "duration" else value)
            return make_spec(self.model, written)
        except Invalid:
            return None

    def predict(self, value: float) -> Prediction | None:
        with contextlib.suppress(InputError):
            if spec := self.spec(value):
                return predict_point(self.model, spec)
        return None

    @property
    def value(self) -> float | None:
        """None if it is now a word, such as `never`."""
        written = look_up(self.point.written, self.key)
        if written is None and self.key in self.point.spec.numbers:
            return self.point.spec.numbers[self.key][1]
        if written is None:
            written = getattr(self.point.spec, self.key, None)
        parsers = {"duration": parse_duration, "probability": parse_probability}
        try:
            return parsers.get(self.kind, parse_number)(written)
        except Invalid:
            return None


def find_knob(model: str, point: Point, key: str) -> Knob | None:
    """Unless the model says what kind of number a key takes, offering it some finds that out."""
    known, value = point.spec.numbers.get(key), look_up(point.written, key)
    if isinstance(value, Mapping):  # a distribution is turned by its size
        key += "." + next((size for size in SIZES if size in value), "")
    if key.endswith(".") or isinstance(value, list):
        return None
    if known:
        return Knob(model, point, key, known[0])
    number = Knob(model, point, key, "number")
    if number.spec(0.5):
        return number if number.spec(2.5) else Knob(model, point, key, "probability")
    if number.spec(256) or number.spec(2):
        return Knob(model, point, key, "whole")
    duration = Knob(model, point, key, "duration")
    return duration if duration.spec(3600.0) else None


def knobs(model: str, point: Point) -> Iterator[Knob]:
    for key in point.spec.numbers or type(point.spec).model_fields:
        value = look_up(point.written, key)
        parts = [part for part in value if part != "dist"] if isinstance(value, Mapping) else []
        for name in [key if part in SIZES else f"{key}.{part}" for part in parts] or [key]:
            if knob := find_knob(model, point, name):
                yield knob


def _slopes(knob: Knob, value: float, base: Prediction, names: Sequence[str]) -> dict[str, float]:
    """By a finite difference, for the figures of these names."""
    step = 1 if knob.kind == "whole" else 1e-5 * value
    if knob.kind == "probability":  # near 1, what matters is the distance from 1
        step = -1e-5 * min(value, max(1 - value, 1e-7))
    turned = knob.predict(moved := value + step) or knob.predict(moved := value - step)
    origin, start = value, base
    # Across a whole number, not from it: odd and even ones may zigzag about the trend.
    if knob.kind == "whole" and moved > value > 1 and (lower := knob.predict(value - 1)):
        origin, start = value - 1, lower
    pairs = {n: (start.values[n], turned.values.get(n, 0.0)) for n in names} if turned else {}
    return {
        name: math.log(after / before) / math.log1p((moved - origin) / origin)
        for name, (before, after) in pairs.items()
        if 0 < before < math.inf and 0 < after < math.inf
    }


def _slopes_at_certainty(knob: Knob, base: Prediction, names: Sequence[str]) -> dict[str, float]:
    """For a probability of 1, by Richardson extrapolation. One that does not settle is left out.

    A tiny figure may grow with a power of the distance from 1, and so steeply that even the
    smallest step that a float allows is too large for a finite difference.
    """
    rows: list[dict[str, float]] = []
    estimates: dict[str, float] = {}
    settled: dict[str, float] = {}
    while len(rows) < _MOST_STEPS and len(settled) < len(names):
        step = (len(rows) + 1) * _SMALLEST_STEP
        if not (turned := knob.predict(1 - step)):
            break
        ratios = {name: turned.values[name] / base.values[name] for name in names}
        rows.append({name: (1 - ratio) / step for name, ratio in ratios.items()})
        weights = [(-1) ** k * math.comb(len(rows), k + 1) for k in range(len(rows))]
        for name in set(names) - settled.keys():
            estimate = sum(weight * row[name] for weight, row in zip(weights, rows, strict=True))
            if math.isclose(estimate, estimates.get(name, math.nan), rel_tol=0.01, abs_tol=0.01):
                settled[name] = estimates[name]
            estimates[name] = estimate
    return settled


def sensitivities(model: str, point: Point, base: Prediction) -> dict[str, dict[str, float]]:
    """For each judged measure and each key that is a number above 0: d log measure / d log key."""
    own = (m for m in point.spec.own_measures if m.tallied not in base.without_slopes)
    measures = [m for m in own if m.role == "judged" and "." not in m.name]
    names = list({m.tallied for m in measures if 0 < base.values[m.tallied] < math.inf})
    found: dict[str, dict[str, float]] = {measure.name: {} for measure in measures}
    for knob in knobs(model, point) if names else ():
        if not (value := knob.value) or knob.key in base.jumpy:
            continue
        if knob.kind == "probability" and value == 1:
            slopes = _slopes_at_certainty(knob, base, names)
        else:
            slopes = _slopes(knob, value, base, names)
        for measure in (each for each in measures if each.tallied in slopes):
            slope, now = slopes[measure.tallied], base.values[measure.tallied]
            if measure.complement and now < 1:
                slope *= -now / (1 - now)
            found[measure.name][knob.key] = float(f"{slope:.4g}") + 0.0
    return found


def predict_fully(model: str, point: Point) -> Prediction:
    """The prediction with its sensitivities."""
    prediction = predict_point(model, point.spec)
    if not point.spec.scripted:
        special = {tail.key for tail in prediction.tails}
        distributions = (
            (key, distribution)
            for key, distribution in point.spec
            if isinstance(distribution, Distribution)
        )
        prediction.tails += [
            Tail(key, distribution) for key, distribution in distributions if key not in special
        ]
        prediction.sensitivities = sensitivities(model, point, prediction)
    return prediction
