"""The Markov-renewal prediction for a loop. docs/models/loop.md has the formulas.

They are rearranged here so that nothing near 1 is subtracted from 1: the chance of being busy is
used in place of the acceptance, and `hit` and `overrun` in place of Laplace transforms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from loopbed_analysis.predicting.models.loop_waits import Waits
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.predicting.tails import Tail
from loopbed_core.laws.plain import Floats, Law, SimpleLaw
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import SHARES, TRANSITIONS, UP

_DOWN = [state for state in TRANSITIONS if state not in UP]


@lru_cache(maxsize=256)
def _first_failure(lifetime: SimpleLaw) -> float:
    return lifetime.first_of_two()


@lru_cache(maxsize=256)
def _backup(repair: Law, rate: float) -> tuple[float, float, float]:
    """The chance of trouble during a repair, and the mean time before and after it."""
    hit = repair.hit(rate)
    return hit, hit / rate if rate else repair.mean, repair.overrun(rate)


class _Renewal:
    """Arrays have an entry per kind of node."""

    def __init__(self, spec: LoopSpec) -> None:
        assert spec.lifetime
        self.spec, self.waits, self.healthy = spec, Waits(spec), _first_failure(spec.lifetime)
        self.rate = 1 / self.healthy if spec.coupled else spec.trouble_rate

    def per_cycle(self, busy: float) -> dict[str, Floats]:
        """The mean time in each state, and some other sums, when each neighbour is this busy."""
        spec, (accepted, refused, silent) = self.spec, self.waits.ends(busy)
        hit1, covered1, dropped1 = _backup(spec.repair_one, self.rate)
        hit2, covered2, dropped2 = _backup(spec.repair_both, self.rate)
        _, wait, both, dark = (accepted + refused + silent).T
        (one_a, two_a), (one_r, two_r), (one_s, two_s) = (
            (np.maximum(each[:, 0] - each[:, 2], 0), each[:, 2])
            for each in (accepted, refused + silent, silent)
        )
        failed = both + one_r + one_a * hit1
        return {
            "healthy": np.full(len(wait), self.healthy),
            "asking": np.maximum(wait - dark, 0),
            "dark": dark,
            "covered": one_a * covered1,
            "covered-both": two_a * covered2,
            "dropped": one_a * dropped1,
            "dropped-both": two_a * dropped2,
            "refused": one_r * spec.repair_one.mean,
            "refused-both": two_r * spec.repair_both.mean,
            "silent": one_s * spec.repair_one.mean + two_s * spec.repair_both.mean,
            "wait": wait,
            "failed": failed,
            "failures": failed + two_a * hit2,
        }

    def unavailability(self, busy: float) -> Floats:
        return _share(self.per_cycle(busy), _DOWN)

    def occupied(self, busy: float) -> Floats:
        """The share of time in which a node is not healthy, or is helping another."""
        taken = [*(state for state in TRANSITIONS if state != "healthy"), "covered", "covered-both"]
        return np.minimum(_share(self.per_cycle(busy), taken), 1)

    def measures(self, busy: float) -> dict[str, Floats]:
        sums = self.per_cycle(busy)
        with np.errstate(divide="ignore", over="ignore"):
            mttf = (sums["healthy"] + sums["asking"] + sums["covered"]) / sums["failed"]
        return {name: _share(sums, states) for name, states in SHARES.items()} | {
            "unavailability": _share(sums, _DOWN),
            "failure_rate": _share(sums, ["failures"]),
            "mttf": mttf,
            "reply_time": sums["wait"],
        }


def _share(sums: dict[str, Floats], names: Iterable[str]) -> Floats:
    """Over the length of a cycle."""
    return np.asarray(sum(sums[name] for name in names) / sum(sums[s] for s in TRANSITIONS))


def _fixed_point(share: Callable[[float], Floats]) -> float:
    def excess(busy: float) -> float:
        return float(share(busy).mean()) - busy

    return float(brentq(excess, 0, 1, xtol=1e-300, rtol=1e-14, maxiter=2000))


def _ignored(spec: LoopSpec) -> list[str]:
    why = "a helper aborts when one of its own processors fails"
    note = f"backup_mttf is ignored with 'acceptance: state': {why}"
    return [note] if spec.coupled and math.isfinite(spec.backup_mttf) else []


def predict(spec: LoopSpec) -> Prediction:
    if not spec.lifetime:  # only a script injects, so the nodes are always available
        p = 1.0 if isinstance(spec.acceptance, str) else spec.acceptance
        return Prediction({}, {"acceptance": p}, notes=_ignored(spec))
    renewal = _Renewal(spec)
    if isinstance(spec.acceptance, str):
        busy = _fixed_point(renewal.occupied if spec.coupled else renewal.unavailability)
    else:
        busy = 1 - spec.acceptance
    measures = renewal.measures(busy)
    prediction = Prediction({name: float(each.mean()) for name, each in measures.items()})
    prediction.given["acceptance"] = 1 - busy
    prediction.tails.append(Tail("lifetime", spec.lifetime, of=2))
    if not spec.network.uniform:
        prediction.nodes = [
            {name: float(each[node]) for name, each in measures.items()}
            for node in range(spec.nodes)
        ]
    if spec.coupled:
        prediction.approximate = "that nodes fail and help independently"
    sums, down = renewal.per_cycle(busy), prediction.values["unavailability"]
    if down and (silent := float(_share(sums, ["silent"]).mean()) / down) >= 0.0005:
        cause = "no answer came in time; it counts under 'refused'"
        prediction.notes.append(f"{silent:.1%} of the predicted downtime is because {cause}")
    prediction.notes += _ignored(spec)
    return prediction
