"""The states of the shared causes, and the chances of one tier in each of them.

Given those states the tiers are independent, and a tier's members are alike, so only the number
that run matters. A *step* is the failure of one cause, from a state in which it is up.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from loopbed_core.distributions.plain import Floats

Counts = NDArray[np.intp]


class States(NamedTuple):
    #: By state and cause. State n has the causes down whose bits are set in n.
    down: NDArray[np.bool_]
    #: For each step: the states before and after, and the cause.
    before: Counts
    after: Counts
    cause: Counts


@lru_cache(maxsize=4)
def states(causes: int) -> States:
    down = (np.arange(1 << causes)[:, None] >> np.arange(causes) & 1).astype(bool)
    before, cause = np.nonzero(~down)
    return States(down, before, before | 1 << cause, cause)


def ratio(part: Floats, whole: Floats) -> Floats:
    """0 where the whole is: such a state has no weight."""
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


def _log_chance(chance: Floats, complement: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.where(complement < 0.5, np.log1p(-np.minimum(complement, 0.5)), np.log(chance))


class Chances:
    """One tier. Its figures are conditional on its quorum, so that tiers add up."""

    def __init__(
        self, need: int, up: float, down: float, takers: tuple[int, ...], causes: int
    ) -> None:
        """`takers` has, for each member, a bit for each cause that takes it."""
        self.need, self.states = need, states(causes)
        kinds, repeats = np.unique(takers, return_counts=True)
        #: By state: the members that no cause has taken.
        self.free: Counts = (np.arange(1 << causes)[:, None] & kinds == 0) @ repeats
        #: By step: those that stay free, and those that it takes.
        self.kept: Counts = self.free[self.states.after]
        self.taken: Counts = self.free[self.states.before] - self.kept
        self.running = j = np.arange(len(takers) + 1)
        n, rest = j[:, None], np.maximum(j[:, None] - j, 0)
        ways = special.gammaln(n + 1) - special.gammaln(j + 1) - special.gammaln(rest + 1)
        #: By n and j: the chance that j of n members are up.
        self.binomial: Floats = (j <= n) * np.exp(
            np.minimum(ways + special.xlogy(j, up) + special.xlogy(rest, down), 0)
        )
        self.good, self.short = self.mean(j >= need), self.mean(j < need)
        self.log_good = _log_chance(self.good, self.short)

    def mean(self, by_running: NDArray[np.generic]) -> Floats:
        """By state."""
        return np.asarray((self.binomial @ by_running.astype(float))[self.free])

    def given_good(self, by_running: NDArray[np.generic]) -> Floats:
        return ratio(self.mean(by_running), self.good)

    def step_mean(self, by_left_and_lost: NDArray[np.generic]) -> Floats:
        """By step, of a figure of the members that run on after it, and of those that it stops."""
        if not self.taken.any():
            return np.zeros(len(self.taken))
        table = self.binomial @ by_left_and_lost.astype(float) @ self.binomial.T
        return np.asarray(table[self.kept, self.taken])

    @cached_property
    def share(self) -> Floats:
        """By members left and lost: the share that is lost, or 0 if too few are left."""
        left, lost = self.running[:, None], self.running
        return np.asarray((left >= self.need) * lost / np.maximum(left + lost, 1))

    @cached_property
    def step_share(self) -> Floats:
        return ratio(self.step_mean(self.share), self.good[self.states.after])

    @cached_property
    def step_hit(self) -> Floats:
        """By step: the chance that it stops any running member."""
        return ratio(self.step_mean(self.share > 0), self.good[self.states.after])

    @cached_property
    def log_survival(self) -> Floats:
        """By step: of the chance that the tier still has its quorum."""
        left, lost, good = self.running[:, None], self.running, self.good[self.states.before]
        fall = self.step_mean((left < self.need) & (left + lost >= self.need))
        return _log_chance(ratio(self.good[self.states.after], good), ratio(fall, good))
