"""The kernel of a Markov regenerative process: what happens from one regeneration to the next.

In a *period*, the clocks that are not exponential all start together. Either it is one state, in
which they race; or it is one such clock, under which exponential events make a Markov chain.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from loopbed_analysis.predicting.models.states.laws import cells, law_of, octaves
from loopbed_analysis.predicting.models.states.matrices import exponentials
from loopbed_core.distributions.plain import Distribution, Floats
from loopbed_core.models.diagram import Diagram

_NODES = legendre.leggauss(10)[0]
_FROM_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
#: The cells of a panel; and the mean stays after which an exponential one has surely ended.
CELLS, _STAYS = 128, 700
#: A chance whose square is negligible.
_SELDOM = 1e-5


@dataclass(frozen=True)
class Period:
    clocks: tuple[Distribution, ...]
    #: From each of its states: the rate to each, and lastly that of ending the period.
    rates: tuple[tuple[float, ...], ...]

    @cached_property
    def edges(self) -> Floats:
        """Of panels, on each of which the chain and all clocks are smooth."""
        own = [law_of(each).edges for each in self.clocks]
        fastest = max(*map(sum, self.rates), 1e-18)
        ends = [each[-1] for each in own] + [_STAYS / fastest] * (len(self.rates) == 1)
        least = min([1 / fastest, *(each.mean or 1 for each in self.clocks)]) / 16
        edges = np.concatenate([[-1e-300, 0], *own, octaves(least, min(ends) or least)])
        if len(self.clocks) > 1:
            edges = np.append(edges, self._earliest_races(least))
        return np.union1d(edges[edges < min(ends)], min(ends))

    def _earliest_races(self, until: float) -> Floats:
        """More edges, as far down as two clocks may still end in the same panel."""
        times, laws = octaves(1e-280, until), list(map(law_of, self.clocks))
        second = np.sort([each.below(times) - each.below(np.zeros(1)) for each in laws], axis=0)[-2]
        firsts = (each.edges[each.edges > 0].min(initial=until) for each in laws)
        return np.extract((second > _SELDOM) & (times < max(firsts)), times)

    @cached_property
    def _chain(self) -> Floats:
        """At the Gauss nodes of each panel: from each state, the chance to be in each."""
        size, widths = len(self.rates), np.diff(self.edges)[:, None]
        times = np.maximum(self.edges[:-1, None] + widths * (_NODES + 1) / 2, 0).ravel()
        if size == 1:
            return np.exp(-self.rates[0][-1] * times)[:, None]
        found = exponentials(np.vstack([self.rates, np.zeros(size + 1)]), times)
        return found[:, :size, :size].reshape(len(times), -1)

    def summed(self, weights: sparse.sparray, times: Floats) -> Floats:
        """The chain at these times, interpolated, and added up by each row of the weights."""
        edges, count = self.edges, len(_NODES)
        panel = np.clip(np.searchsorted(edges, times) - 1, 0, len(edges) - 2)
        place = 2 * (times - edges[panel]) / np.diff(edges)[panel] - 1
        basis = legendre.legvander(np.clip(place, -1, 1), count - 1) @ _FROM_LEGENDRE
        columns, rows = panel[:, None] * count + np.arange(count), np.arange(len(times) + 1) * count
        shape = len(times), len(self._chain)
        by_node = weights @ sparse.csr_array((basis.ravel(), columns.ravel(), rows), shape)
        found = np.asarray(np.maximum(by_node @ self._chain, 0))
        return found.reshape(-1, len(self.rates), len(self.rates))

    def unended(self, times: Floats) -> Floats:
        """By clock: its chance to be running still."""
        return np.reshape([law_of(each).above(times) for each in self.clocks], (-1, len(times)))

    def measures(self, edges: Floats) -> tuple[Floats, Floats]:
        """The middle of each cell; and the time that passes in it, then each clock's wins."""
        times = (edges[1:] + edges[:-1]) / 2
        unended = self.unended(times)
        wins = [
            law_of(each).masses(edges) * np.delete(unended, index, axis=0).prod(axis=0)
            for index, each in enumerate(self.clocks)
        ]
        return times, np.array([np.diff(np.maximum(edges, 0)) * unended.prod(axis=0), *wins])

    @cached_property
    def totals(self) -> Floats:
        """From each state: the mean time in each, and then by clock the chance to win in each."""
        if not self.clocks:
            return np.array([[[1 / self.rates[0][-1] if self.rates[0][-1] else 0.0]]])
        found = [(weight, *self.measures(own)) for weight, own in cells(self.edges, CELLS)]
        weights = np.hstack([weight * own for weight, _, own in found])
        return self.summed(sparse.csr_array(weights), np.hstack([times for _, times, _ in found]))


#: Equal periods are worked out once, as when another event is turned.
_shared = lru_cache(maxsize=8)(Period)


class Kernel:
    def __init__(self, diagram: Diagram) -> None:
        self.diagram, size = diagram, len(diagram.names)
        #: The rates of the exponential steps that end a period, and of those within one.
        self.ending, self.within = np.zeros((size, size)), np.zeros((size, size))
        #: By state and clock: the shares of the next states.
        self._next = defaultdict[tuple[int, str], Floats](lambda: np.zeros(size))
        for step in diagram.steps:
            source, event, target, share = step
            if event in diagram.general[source]:
                self._next[source, event][target] = share
            else:
                rate = share * diagram.moves[source][event].clocks / diagram.events[event].mean
                (self.within if diagram.carried(step) else self.ending)[source, target] += rate

    @cached_property
    def groups(self) -> list[list[int]]:
        """The states of each period."""
        found = defaultdict(list)
        _, labels = connected_components(sparse.csr_array(self.within > 0), directed=False)
        for state in sorted(self.diagram.live):
            found[labels[state]].append(state)
        return list(found.values())

    @cached_property
    def periods(self) -> list[Period]:
        def of(states: list[int]) -> Period:
            names = sorted(self.diagram.general[states[0]])
            rates = np.c_[self.within[np.ix_(states, states)], self.ending[states].sum(axis=1)]
            clocks = tuple(self.diagram.events[name] for name in names)
            return (_shared if clocks else Period)(clocks, tuple(map(tuple, rates.tolist())))

        return list(map(of, self.groups))

    def __iter__(self) -> Iterator[tuple[list[int], Period, Floats]]:
        """Each period's states, itself, and where it leads: by a rate, then by each clock."""
        for states, period in zip(self.groups, self.periods, strict=True):
            names = sorted(self.diagram.general[states[0]])
            by_clock = [[self._next[state, name] for state in states] for name in names]
            yield states, period, np.array([self.ending[states], *by_clock])
