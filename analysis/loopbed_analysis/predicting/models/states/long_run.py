"""The long run and the time to failure, from the Markov chain of the regenerations."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopbed_analysis.predicting.models.states.matrices import LEAK, exponentials, visits
from loopbed_analysis.predicting.models.states.periods import Kernel
from loopbed_core.distributions.plain import Floats
from loopbed_core.models.diagram import Diagram

#: A distance between the chances of the states; and more means of an event than any run reaches.
_MIXED, _TOO_LONG = 1e-3, 1e7


class Cycle(NamedTuple):
    """From one regeneration in the `home` state to the next."""

    home: int
    #: The mean time in each state, and the mean number of steps from each to each.
    times: Floats
    steps: Floats


def mixing_time(diagram: Diagram) -> float:
    """Roughly when it no longer matters where it started, were every event exponential."""
    means = [each.mean for each in diagram.events.values() if each.mean]
    rates, time = np.zeros((len(diagram.names),) * 2), max(means)
    for source, event, target, share in diagram.steps:
        mean = diagram.events[event].mean or min(means) / 100
        rates[source, target] += share * diagram.moves[source][event].clocks / mean
    live = np.ix_(*[sorted(diagram.live)] * 2)
    [chances] = exponentials(rates[live], np.array([time]))
    while np.ptp(chances, axis=0).sum() > _MIXED and time < _TOO_LONG * max(means):
        chances, time = chances @ chances, 2 * time
    return time


class Embedded:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.diagram = kernel, kernel.diagram
        #: From each state: the chance of the next regeneration in each, and the time until then.
        self.moves, self.lengths = np.zeros_like(kernel.ending), np.zeros(len(kernel.ending))
        for states, period, leads in kernel:
            self.moves[states] = (period.totals @ leads).sum(axis=0)
            self.lengths[states] = period.totals[0].sum(axis=1)

    def _visits(self, states: list[int], leak: float = 0.0) -> Floats:
        """Until these states are left."""
        leaving = np.delete(self.moves[states], states, axis=1).sum(axis=1)
        return visits(self.moves[np.ix_(states, states)], leaving + leak)

    @property
    def time_to_down(self) -> float:
        """For a diagram whose down states are never left."""
        up = sorted(self.diagram.live - self.diagram.down)
        counts = self._visits(up)[0]
        return float(counts @ self.lengths[up]) if counts.sum() < 1e-9 / LEAK else math.inf

    @cached_property
    def cycle(self) -> Cycle:
        """Its home is the state that is entered most, of whose cycles no figure overflows."""
        states = self.diagram.renewing
        home = states[int(np.round(np.log(self._visits(states, 1e-12)[0] + LEAK), 6).argmax())]
        rest, counts = [each for each in states if each != home], np.zeros(len(self.moves))
        counts[home], counts[rest] = 1, self.moves[home, rest] @ self._visits(rest)
        times, steps = np.zeros(len(counts)), np.zeros_like(self.moves)
        for own, period, leads in self.kernel:
            found = counts[own] @ period.totals
            times[own], steps[own] = found[0], (found[:, :, None] * leads).sum(axis=0)
        return Cycle(home, times, steps + times[:, None] * self.kernel.within)
