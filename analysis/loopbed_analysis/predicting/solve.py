"""The value of one key at which a measure meets a target."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import brentq, minimize_scalar

from loopbed_analysis.predicting.knobs import Knob
from loopbed_core import units
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.models.spec import Measure

#: How far to search, on the key's own scale: a logarithm, or for a probability a logit.
_RANGES = {
    "duration": (math.log(1e-9), math.log(1e6 * units.YEAR)),
    "number": (math.log(1e-9), math.log(1e12)),
    "probability": (-30.0, 30.0),
    "whole": (0.0, math.log(1e9)),
}
#: The least step on that scale that shows in the five digits of a solution.
_BESIDE = 1e-4


@dataclass(frozen=True)
class Target:
    measure: Measure
    #: Of the tallied figure: for an availability, its complement.
    value: float

    @classmethod
    def parse(cls, text: str, measures: Sequence[Measure]) -> Target:
        name, equals, written = (part.strip() for part in text.partition("="))
        known = {measure.name: measure for measure in measures}
        if not equals:
            raise Invalid(f"expected MEASURE=VALUE, got {quoted(text)}")
        if not (measure := known.get(name) or known.get(name.lower())):
            raise Invalid(f"unknown measure {quoted(name)}; {hint(name, known)}")
        if measure.complement:
            return cls(measure, 1 - units.parse_probability(written))
        if measure.unit == "s":
            sign = -1 if written.startswith("-") else 1
            return cls(measure, sign * units.parse_duration(written.removeprefix("-")))
        if measure.unit == "1/s":
            count, *unit = re.split(r"/|\bper\b", written, maxsplit=1)
            return cls(measure, units.parse_number(count) / units.parse_unit([*unit, "s"][0]))
        parse = units.parse_probability if written.endswith("%") else units.parse_number
        return cls(measure, parse(written))


class Solution(NamedTuple):
    value: float
    reached: bool
    #: Whether the measure leaps over the target there. The value is then on the good side.
    jumps: bool = False


class _Search:
    """Works on x, the key's own scale. `miss` is the measure less the target, or NaN."""

    def __init__(self, knob: Knob, target: Target) -> None:
        self.knob, self.target = knob, target
        self.miss_at: Callable[[float], float] = cache(self._miss_at)
        #: Puts a count that may be 0 on the log scale.
        self.shift = int(knob.kind == "whole" and bool(knob.spec(0)))

    def value(self, x: float) -> float:
        value = float(special.expit(x)) if self.knob.kind == "probability" else math.exp(x)
        return round(value) - self.shift if self.knob.kind == "whole" else value

    def _miss_at(self, value: float) -> float:
        prediction = self.knob.predict(value)
        found = (
            prediction.values.get(self.target.measure.tallied, math.nan) if prediction else math.nan
        )
        goal = self.target.value
        if goal > 0 and found >= 0:  # relative, so that tiny values can be told apart
            return math.log(min(max(found, 1e-300), 1e300)) - math.log(goal)
        return found - goal

    def miss(self, x: float) -> float:
        return self.miss_at(self.value(x))

    def _root(self, a: float, b: float) -> Solution:
        """Where there is no figure, as at a jump, the target counts as missed."""
        bad, good = sorted((a, b), key=lambda x: self.target.measure.better * self.miss(x))
        x = brentq(lambda x: np.nan_to_num(self.miss(x), nan=self.miss(bad)), a, b, xtol=1e-12)
        if (found := self._checked(self.value(x))).reached:
            return found
        beside = x + math.copysign(min(_BESIDE, abs(good - x)), good - bad)
        return Solution(self.value(beside), reached=False, jumps=True)

    def between(self, a: float, b: float) -> Solution:
        if self.knob.kind != "whole":
            return self._root(a, b)
        low, high = sorted(int(self.value(x)) for x in (a, b))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if self.miss_at(middle) * self.miss_at(low) > 0 else (low, middle)
            )
        # No whole number need hit the target, so take the one on its good side.
        good = (n for n in (low, high) if self.target.measure.better * self.miss_at(n) >= 0)
        return Solution(min(good, key=lambda n: abs(self.miss_at(n))), reached=True)

    def steps(self, start: float, end: float) -> list[float]:
        """Ever longer steps from `start`, as far towards `end` as the model allows."""
        xs, step = [start], math.copysign(0.4, end - start)
        while abs(end - xs[-1]) > 1e-9 and abs(step) > 1e-4:
            x = min(xs[-1] + step, end) if step > 0 else max(xs[-1] + step, end)
            if self.knob.spec(self.value(x)):
                xs.append(x)
                step = math.copysign(min(1.4 * abs(step), 2.3), step)
            else:
                end, step = x, step / 2
        return self._filled(xs) if self.knob.kind == "whole" else xs

    def _filled(self, xs: list[float]) -> list[float]:
        """With every small number, and each step's neighbours: odd and even ones may zigzag."""
        first, last = self.value(xs[0]), self.value(xs[-1])
        numbers = {*range(33), *(self.value(x) + shift for x in xs for shift in (-1, 0, 1))}
        within = [n for n in numbers if min(first, last) <= n <= max(first, last)]
        return [math.log(n + self.shift) for n in sorted(within, reverse=last < first)]

    def run(self) -> Solution:
        knob = self.knob
        least, most = _RANGES[knob.kind]
        now = knob.value or knob.point.spec.implied(knob.key)
        now = now or {"duration": units.HOUR, "probability": 0.5}.get(knob.kind, 2.0)
        start = (
            float(special.logit(now)) if knob.kind == "probability" else math.log(now + self.shift)
        )
        start = min(max(start, least), most)
        down, up = self.steps(start, least), self.steps(start, most)
        for a, b in sorted([*pairwise(up), *pairwise(down)], key=lambda ab: abs(ab[1] - start)):
            if self.miss(a) * self.miss(b) <= 0:  # the nearest crossing
                return self.between(a, b)
        if self.shift and self.target.measure.better * self.miss_at(0) >= 0:
            return Solution(0, reached=True)
        xs = [x for x in (*down[:0:-1], *up) if not math.isnan(self.miss(x))] or [start]
        best = min(range(len(xs)), key=lambda i: (abs(self.miss(xs[i])), abs(xs[i] - start)))
        x, side = xs[best], math.copysign(1, self.miss(xs[best]))
        if 0 < best < len(xs) - 1:  # a dip between two steps may still reach it
            bounds = xs[best - 1], xs[best + 1]
            dip = minimize_scalar(lambda x: side * self.miss(x), bounds=bounds, method="bounded").x
            if side * self.miss(dip) <= 0:
                return self.between(x, dip)
            x = min(x, dip, key=lambda x: abs(self.miss(x)))
        ends = [0.0, 1.0] if knob.kind == "probability" else [0.0]
        closest = abs(self.miss(x))
        flat = abs(self.miss(start)) <= closest + 1e-12
        ends = [end for end in ends if abs(self.miss_at(end)) <= closest + 1e-9 and not flat]
        return self._checked(ends[0] if ends else now if flat else self.value(x))

    def _checked(self, value: float) -> Solution:
        tolerance = 1e-6 if self.target.value else 1e-9
        return Solution(value, abs(self.miss_at(value)) <= tolerance)


def solve(knob: Knob, target: Target) -> Solution:
    """The first solution outwards from the key's present value, or else the best there is."""
    return _Search(knob, target).run()
