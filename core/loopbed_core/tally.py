"""What a batch leaves behind: sums that add up, and from which every estimate follows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct

from loopbed_core.distributions.plain import Floats

K = TypeVar("K")

#: A node that has lived through so many cycles is old.
OLD_AGE = 1000


class Ratio(Struct, frozen=True, array_like=True):
    """Sums over independent units (cycles, episodes or lanes) for the estimate Σy / Σx."""

    units: int
    y: float
    x: float
    yy: float
    xx: float
    #: Σr² and Σrx for the residuals r = y − x·Σy/Σx. Raw sums would cancel when r is tiny.
    rr: float
    rx: float
    #: The value of y / x if every unit had the same, else None.
    constant: float | None
    #: What one event would add to whichever sum is still 0, for a one-sided bound.
    step: float

    @classmethod
    def of(cls, y: Floats, x: Floats, step: float = 1.0) -> Ratio:
        total_y, total_x = float(y.sum()), float(x.sum())
        value = total_y / total_x if total_x else 0.0
        r = y - value * x
        varies = not total_x or np.any(np.abs(r) > 1e-13 * np.abs(y))
        yy, xx, rr, rx = (float((a * b).sum()) for a, b in ((y, y), (x, x), (r, r), (r, x)))
        constant = None if varies else float(f"{value:.13g}")
        return cls(len(y), total_y, total_x, yy, xx, rr, rx, constant, step)

    def __add__(self, other: Ratio) -> Ratio:
        y, x = self.y + other.y, self.x + other.x
        rr = rx = 0.0
        for part in (self, other):
            shift = (part.y / part.x if part.x else 0.0) - (y / x if x else 0.0)
            rr += part.rr + 2 * shift * part.rx + shift * shift * part.xx
            rx += part.rx + shift * part.xx
        mine, theirs = self.constant, other.constant
        same = mine is not None and theirs is not None and math.isclose(mine, theirs, rel_tol=1e-11)
        constant = mine if same else None
        units, yy, xx = self.units + other.units, self.yy + other.yy, self.xx + other.xx
        return Ratio(units, y, x, yy, xx, max(rr, 0.0), rx, constant, max(self.step, other.step))


class Moment(Struct, frozen=True):
    """A line of a timeline."""

    at: float
    #: "action", "state", "message" or "violation".
    kind: str
    node: int
    text: str


class Episode(Struct, frozen=True):
    """What led up to a violation. Times are seconds from its start."""

    timeline: list[Moment]
    #: The node whose service it is about, and each state that it claimed, and that it was in.
    node: int
    claimed: list[tuple[float, str]]
    actual: list[tuple[float, str]]


class Violation(Struct, frozen=True, omit_defaults=True):
    """A broken invariant, or an exception in a node's machine."""

    rule: str
    message: str
    #: The node at fault.
    node: int | None = None
    lane: int | None = None
    #: Seconds since the lane began.
    at: float | None = None
    batch: int | None = None
    point: int | None = None
    episode: Episode | None = None
    #: How to replay it, or why that cannot be done.
    replay: str | None = None


class Expectation(Struct, frozen=True):
    """One of a script's expectations, and what came of it. Times are in seconds."""

    expected: dict[str, Any]
    observed: dict[str, Any]
    ok: bool
    text: str


class Lateness(Struct, frozen=True):
    """How late messages were on the real clock."""

    #: The wall time of a hop, in seconds, and the speed.
    hop: float
    speed: float
    #: How many messages were late by up to 10^(key / 20) of a hop.
    counts: dict[int, int]

    @classmethod
    def of(cls, shares: Floats, hop: float, speed: float) -> Lateness:
        keys = np.ceil(20 * np.log10(np.maximum(shares, 1e-5))).astype(int)
        return cls(hop, speed, dict(sorted(Counter(keys.tolist()).items())))

    def quantile(self, level: float) -> float:
        """As a share of a hop, rounded up."""
        left = level * sum(self.counts.values())
        for key, count in sorted(self.counts.items()):
            left -= count
            if left <= 0:
                return float(10 ** (key / 20))
        return 0.0


class Tally(Struct, omit_defaults=True):
    cycles: int = 0
    #: Sums by measure: one group if all nodes are alike, else one per node.
    groups: list[dict[str, Ratio]] = []
    #: Whether the groups come from the same units, so that their errors may go together.
    correlated: bool = False
    #: How much of the variance each way of biasing carried, for tuning the mixture.
    strain: dict[str, float] = {}
    #: The same sums from the built-in node on the same draws, if a point is judged against it.
    baseline: list[dict[str, Ratio]] = []
    #: The longest time in which a node ran on after a failure, in seconds.
    longest_wait: float = 0
    #: The most cycles that one node lived through.
    oldest: int = 0
    violations: list[Violation] = []
    #: A cycle in which the nodes did worse than ours, which is no violation by itself.
    exhibit: Violation | None = None
    #: The seconds for which the node was down longer in it.
    excess: float = 0
    #: Scripts that may show either again, as a scenario's keys; the simplest first.
    suspects: list[dict[str, Any]] = []
    expectations: list[Expectation] = []
    timeline: list[Moment] = []
    lateness: Lateness | None = None
    notes: list[str] = []
    #: Why the point cannot be measured, if it cannot.
    halted: str = ""

    @property
    def final(self) -> bool:
        """Whether further batches would be of no use."""
        return bool(self.violations or self.halted)

    def __add__(self, other: Tally) -> Tally:
        lateness = self.lateness or other.lateness
        if self.lateness and other.lateness:
            counts = _added(self.lateness.counts, other.lateness.counts)
            lateness = Lateness(self.lateness.hop, self.lateness.speed, counts)
        shown = max(self, other, key=lambda each: (bool(each.violations), bool(each.exhibit)))
        return Tally(
            cycles=self.cycles + other.cycles,
            groups=_pooled(self.groups, other.groups),
            correlated=self.correlated or other.correlated,
            strain=_added(self.strain, other.strain),
            baseline=_pooled(self.baseline, other.baseline),
            longest_wait=max(self.longest_wait, other.longest_wait),
            oldest=max(self.oldest, other.oldest),
            violations=self.violations or other.violations,
            exhibit=self.exhibit or other.exhibit,
            excess=shown.excess,
            suspects=shown.suspects,
            expectations=self.expectations + other.expectations,
            timeline=self.timeline + other.timeline,
            lateness=lateness,
            halted=self.halted or other.halted,
            notes=list(dict.fromkeys(self.notes + other.notes)),
        )


def _pooled(some: list[dict[str, Ratio]], more: list[dict[str, Ratio]]) -> list[dict[str, Ratio]]:
    if not some or not more:
        return some or more
    return [{name: a[name] + b[name] for name in a} for a, b in zip(some, more, strict=True)]


def _added(a: Mapping[K, Any], b: Mapping[K, Any]) -> dict[K, Any]:
    total = Counter(a)
    total.update(b)
    return dict(total)
