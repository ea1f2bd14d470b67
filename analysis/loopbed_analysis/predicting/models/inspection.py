"""The prediction for inspections of an intermittent fault. See docs/models/inspection.md."""

from __future__ import annotations

import math
from collections.abc import Callable

from scipy import special
from scipy.optimize import brentq

from loopbed_analysis.predicting.prediction import Prediction
from loopbed_core.models.inspection import InspectionSpec
from loopbed_core.units import HOUR, format_duration


def _found(spec: InspectionSpec, interval: float) -> float:
    """The chance that one inspection finds a fault."""
    rate = 1 / spec.fault_mttf + 1 / spec.fault_mttr
    return -math.expm1(-rate * interval) / (rate * spec.fault_mttf)


def at_interval(spec: InspectionSpec, interval: float) -> dict[str, float]:
    comes, goes = interval / spec.fault_mttf, interval / spec.fault_mttr
    # exprel(x) = (eˣ − 1) / x carries the formula through equal rates.
    at_first = comes * math.exp(-min(comes, goes)) * float(special.exprel(-abs(comes - goes)))
    inspections = 1 / _found(spec, interval)
    return {
        "inspections": inspections,
        "time_to_detect": interval * inspections,
        "cost": (spec.inspection_cost + spec.hourly_cost * interval / HOUR) * inspections,
        "caught_at_first": at_first,
        "first_fault_caught": min(at_first / -math.expm1(-comes), 1),
    }


def _root(rising: Callable[[float], float], scale: float) -> float:
    """The interval at which a rising function passes 0, searched over orders of magnitude."""
    return scale * math.exp(brentq(lambda x: rising(scale * math.exp(x)), -150, 150, xtol=1e-14))


def _cheapest(spec: InspectionSpec) -> float:
    if not (spec.inspection_cost and spec.hourly_cost):
        return math.inf if spec.inspection_cost else 0.0 if spec.hourly_cost else math.nan
    rate = 1 / spec.fault_mttf + 1 / spec.fault_mttr
    ratio = rate * spec.inspection_cost / spec.hourly_cost * HOUR

    def excess(interval: float) -> float:
        x = min(rate * interval, 600)  # eˣ − 1 − x, without cancellation
        return float(math.exp(x) * special.gammainc(2, x)) / ratio - 1

    return _root(excess, 1 / rate)


def _likeliest(spec: InspectionSpec) -> float:
    if math.isinf(spec.fault_mttr):
        return math.inf
    return spec.fault_mttf / float(special.exprel(math.log(spec.fault_mttf / spec.fault_mttr)))


def _longest(spec: InspectionSpec) -> float:
    if math.isinf(spec.fault_mttr) or not spec.target:
        return math.inf
    if spec.target > 1 - 1e-14:
        return 0.0
    return _root(
        lambda t: spec.target - at_interval(spec, t)["first_fault_caught"], spec.fault_mttr
    )


def _needed(spec: InspectionSpec, interval: float) -> float:
    if spec.target == 1:
        return math.inf
    missed = math.log1p(-min(_found(spec, interval), 1 - 2**-53))
    return math.ceil(math.log1p(-spec.target) / missed * (1 - 1e-12))


def predict(spec: InspectionSpec) -> Prediction:
    best = {"cheapest": _cheapest(spec), "likeliest": _likeliest(spec), "longest": _longest(spec)}
    interval = best[spec.interval] if isinstance(spec.interval, str) else spec.interval
    values = at_interval(spec, interval) | {f"{name}_interval": t for name, t in best.items()}
    needed = values["inspections_needed"] = _needed(spec, interval)
    target = f"{100 * spec.target:g}%"
    aims = {
        "cheapest": "for the least cost",
        "likeliest": "for the best chance at the first look",
        "longest": f"to catch {target} of first faults",
    }
    ways = [f"every {format_duration(t, 2)} {aims[k]}" for k, t in best.items() if 0 < t < math.inf]
    notes = [f"inspect {'; '.join(ways)}"] if ways else []
    if math.isfinite(needed):
        every = format_duration(interval, 3)
        notes.append(
            f"at one every {every}, {needed:,} inspections find a fault with a chance of {target}"
        )
    return Prediction(values, {"interval": interval}, notes=notes)
