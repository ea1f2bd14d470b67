"""The prediction for a processor with a watchdog. docs/models/watchdog.md has the formulas."""

from __future__ import annotations

import math

from loopbed_analysis.predicting.prediction import Prediction
from loopbed_core.distributions.plain import Distribution
from loopbed_core.models.watchdog import WatchdogSpec
from loopbed_core.units import format_duration, format_number


def _out_of_order(spec: WatchdogSpec, after: Distribution) -> float:
    """The chance that a watchdog which works now does not after this time: 1 − E[P(t)].

    P(t) is a weighted mean of e^(−at) and e^(−bt), so nothing cancels when a nears b.
    """
    alpha, beta, theta = 1 / spec.watchdog_mttf, 1 / spec.watchdog_mttr, spec.self_check
    spread = math.sqrt((alpha - beta) ** 2 + 4 * alpha * beta * theta)
    if not spread or not alpha:
        return after.hit(alpha)
    a = (alpha + beta + spread) / 2
    b = alpha * beta * (1 - theta) / a
    above = a - beta if alpha >= beta else 2 * alpha * beta * theta / (spread + beta - alpha)
    share = min(above / spread, 1)
    return share * after.hit(a) + (1 - share) * after.hit(b)


def predict(spec: WatchdogSpec) -> Prediction:
    work, runaway, p = spec.error_interval.mean, spec.runaway_time.mean, spec.coverage
    unseen = 1 - p + p * _out_of_order(spec, spec.error_interval)
    lost = unseen + (1 - unseen) * _out_of_order(spec, spec.detection_time)
    detecting = (1 - unseen) * spec.detection_time.mean
    wasted = detecting + lost * runaway
    rounds = 1 / lost if lost else math.inf
    down, bare_down = wasted / (work + wasted), runaway / (work + runaway)
    mttf = (work + detecting) * rounds + runaway
    saving = spec.failure_cost * (runaway - wasted) / work
    gain = saving - spec.watchdog_cost * (1 + wasted / work)
    values = {
        "unavailability": down,
        "mttf": mttf,
        "useful_time": work * rounds,
        "mttf_gain": mttf - work - runaway,
        "availability_gain": bare_down - down,
        "cost_gain": gain,
    }
    longer = f"the MTTF goes from {format_duration(work + runaway, 3)} to "
    longer += format_duration(mttf, 3) if lost else "infinity"
    price = f"it is worth up to {format_number(saving * (1 - down), 3)}"
    price = price if saving > 0 else "it wastes at least as much time as it saves"
    pays = "pays" if gain > 0 else "does not pay"
    advice = f"the watchdog {pays}: {longer}; it costs {spec.watchdog_cost:g}, and {price}"
    return Prediction(values, notes=[advice])
