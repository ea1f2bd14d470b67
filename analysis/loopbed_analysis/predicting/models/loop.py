"""The Markov-renewal prediction for a loop. docs/models/loop.md has the formulas.

They are rearranged here so that nothing near 1 is subtracted from 1: the chance of being busy is
used in place of the acceptance, and `hit` and `overrun` in place of Laplace transforms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.predicting.tails import Tail
from loopbed_core.laws.plain import Floats, Law, SimpleLaw
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import SHARES


@lru_cache(maxsize=4096)
def _second_failure(lifetime: SimpleLaw, wait: float) -> tuple[float, float]:
    return lifetime.gap_within(wait)


@lru_cache(maxsize=256)
def _first_failure(lifetime: SimpleLaw) -> float:
    return lifetime.first_of_two()


@lru_cache(maxsize=256)
def _backup(repair: Law, rate: float) -> tuple[float, float, float]:
    """The chance of trouble during a repair, and the mean time before and after it."""
    hit = repair.hit(rate)
    return hit, hit / rate if rate else repair.mean, repair.overrun(rate)


class _Renewal:
    """Arrays have a row per kind of node, and a column per outcome; the last is the refusal."""

    def __init__(self, spec: LoopSpec) -> None:
        lifetime, network = spec.lifetime, spec.network
        assert lifetime
        askers = [1] if network.uniform else range(1, spec.nodes + 1)
        self.wait = np.array([network.answer_hops(node) for node in askers]) * spec.delay
        pairs = [[_second_failure(lifetime, wait) for wait in row] for row in self.wait.tolist()]
        q, self.dark = np.moveaxis(np.array(pairs), 2, 0)
        self.healthy = _first_failure(lifetime)
        rate = 1 / self.healthy if spec.coupled else spec.trouble_rate
        hit1, covered1, dropped1 = _backup(spec.repair_one, rate)
        hit2, covered2, dropped2 = _backup(spec.repair_both, rate)
        a = np.append(np.ones(spec.nodes - 1), 0)
        self.stay = {
            "asking": self.wait - self.dark,
            "dark": self.dark,
            "covered": a * (1 - q) * covered1,
            "covered-both": a * q * covered2,
            "dropped": a * (1 - q) * dropped1,
            "dropped-both": a * q * dropped2,
            "refused": (1 - a) * (1 - q) * spec.repair_one.mean,
            "refused-both": (1 - a) * q * spec.repair_both.mean,
        }
        self.failed = q + (1 - q) * (1 - a + a * hit1)
        self.failures = self.failed + a * q * hit2

    def mean(self, busy: float, values: Floats) -> Floats:
        """Over the outcomes, when each neighbour is busy with this chance."""
        chances = busy ** np.arange(values.shape[1], dtype=float)
        chances[:-1] *= 1 - busy
        return np.asarray((values * chances).sum(axis=1))

    def time_in(self, busy: float, *states: str) -> Floats:
        return self.mean(busy, sum((self.stay[state] for state in states), start=0 * self.wait))

    def cycle(self, busy: float) -> Floats:
        return self.healthy + self.time_in(busy, *self.stay)

    def unavailability(self, busy: float) -> Floats:
        down = self.time_in(busy, "dark", "dropped", "dropped-both", "refused", "refused-both")
        return down / self.cycle(busy)

    def occupied(self, busy: float) -> Floats:
        """The share of time in which a node is not healthy, or is helping another."""
        taken = self.time_in(busy, *self.stay) + self.time_in(busy, "covered", "covered-both")
        return np.minimum(taken / self.cycle(busy), 1)

    def measures(self, busy: float) -> dict[str, Floats]:
        first_up = self.healthy + self.time_in(busy, "asking", "covered")
        with np.errstate(divide="ignore", over="ignore"):
            mttf = first_up / self.mean(busy, self.failed)
        cycle = self.cycle(busy)
        shares = {
            name: (self.healthy if states == ("healthy",) else self.time_in(busy, *states)) / cycle
            for name, states in SHARES.items()
        }
        return shares | {
            "unavailability": self.unavailability(busy),
            "failure_rate": self.mean(busy, self.failures) / cycle,
            "mttf": mttf,
            "reply_time": self.mean(busy, self.wait),
        }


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
    prediction.notes += _ignored(spec)
    return prediction
