"""Spares the audit of a batch whose outcome is foregone, which makes `sim` half as fast again.

Nearly every batch is of one kind: each cycle has one order, at most one backup, and claims that
follow from those to the tick. Arrays show that at once. This never finds a violation: at the
least doubt it gives up, and the audit decides. A test holds it to the audit.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import chain, product
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_core.models.loop_wire import TRANSITIONS
from loopbed_node.hosting import Journal
from loopbed_orchestrator.clock import on_clock
from loopbed_orchestrator.models.loop.audit.setting import Setting
from loopbed_orchestrator.models.loop.history import HEALTHY, STATES, History, flags
from loopbed_orchestrator.models.loop.plan import Plan

Ints = NDArray[np.int64]

_USUAL = np.array([flags(*TRANSITIONS[state]) for state in STATES])
_KINDS = {"accept": 0, "abort": 1, "release": 2}
_ABSENT, _FAR = -1, 2.0**61


class _Doubt(Exception):
    """The batch needs the audit."""


def _sure(*conditions: Any) -> None:
    if not all(np.all(each) for each in conditions):
        raise _Doubt


def _ints(values: Iterable[Any]) -> Ints:
    return np.fromiter(values, np.int64)


def _ticks(seconds: NDArray[np.float64]) -> Ints:
    return np.minimum(on_clock(seconds), _FAR).astype(np.int64)


def proven_claims(
    setting: Setting, plan: Plan, journals: Mapping[int, Journal]
) -> tuple[History, float] | None:
    """The claimed states and the longest wait, if the claims are sure to be the facts.

    For independent nodes on the virtual clock, each with the same number of cycles.
    """
    try:
        return _Cycles(setting, plan, journals).proven()
    except (_Doubt, LookupError, OverflowError, TypeError, ValueError):
        return None


class _Cycles:
    """Arrays with an entry for each cycle of the plan."""

    def __init__(self, setting: Setting, plan: Plan, journals: Mapping[int, Journal]) -> None:
        self.setting, self.plan, self.logs = setting, plan, list(journals.values())
        self.nodes, self.each, self.size = len(journals), int(plan.counts[0]), len(plan.askers)
        rows, node = self._rows([log.states for log in self.logs])
        seat = _ints(map(itemgetter(0), rows)) * self.nodes + node - 1
        self.history = history = History(rows, seat, len(plan.counts), self.nodes)
        _sure(history.at.dtype == np.int64, history.at < _FAR)
        _sure(_USUAL[history.previous, history.code] | np.roll(history.is_last, 1))
        cycles = np.bincount(history.seat[history.starts])
        _sure(cycles == self.each + 1, history.code[history.is_last] == HEALTHY)

    @staticmethod
    def _rows(by_node: list[list[Any]]) -> tuple[list[Any], Ints]:
        node = np.repeat(np.arange(1, len(by_node) + 1), list(map(len, by_node)))
        return list(chain.from_iterable(by_node)), node

    def _cycle(self, lane: Ints, node: Ints, number: Ints) -> Ints:
        _sure(node >= 1, node <= self.nodes, number >= 0, number < self.each)
        return (lane * self.nodes + node - 1) * self.each + number

    def _placed(self, cycle: Ints, *columns: Ints) -> Ints:
        """The columns by cycle, for rows of which a cycle has at most one."""
        _sure(np.bincount(cycle) <= 1)
        placed = np.full((len(columns), self.size), _ABSENT)
        placed[:, cycle] = columns
        return placed

    def _entered(self, *states: str) -> Ints:
        history = self.history
        rows = np.flatnonzero(flags(*states)[history.code])
        return np.asarray(self._placed((history.cycle - history.seat)[rows], history.at[rows])[0])

    def proven(self) -> tuple[History, float]:
        drawn, history = self.plan.draws, self.history
        renewals = history.at[history.starts].reshape(-1, self.each + 1)
        start, end = renewals[:, :-1].ravel(), renewals[:, 1:].ravel()
        rows, node = self._rows([log.repairs for log in self.logs])
        lane, at, number, both = _ints(chain.from_iterable(rows)).reshape(-1, 4).T
        stop, both = self._placed(self._cycle(lane, node, number), at, both)
        first = start + _ticks(drawn.first)
        second = first + _ticks(drawn.gap)
        repair = np.where(both == 1, _ticks(drawn.repair_both), _ticks(drawn.repair_one))
        covered = self._entered("covered", "covered-both")
        refused = self._entered("refused", "refused-both")
        _sure(
            (first < stop) & (stop - first < self.setting.timeout) & (end == stop + repair),
            both == (second <= stop),
            self._entered("asking") == first,
            self._entered("dark") == np.where(both, second, _ABSENT),
            np.maximum(covered, refused) == stop,
            drawn.busy[refused != _ABSENT],
        )
        self._backups(covered, end)
        return history, int((stop - first).max())

    def _backups(self, covered: Ints, end: Ints) -> None:
        setting, drawn, nodes = self.setting, self.plan.draws, self.nodes
        told = [[row for row in log.sent if row[3].kind in _KINDS] for log in self.logs]
        rows, node = self._rows(told)
        lane, at, hop = (_ints(map(itemgetter(field), rows)) for field in range(3))
        messages = list(map(itemgetter(3), rows))
        kind = _ints(map(_KINDS.get, map(attrgetter("kind"), messages)))
        origin, to, number = (
            _ints(map(attrgetter(f), messages)) for f in ("origin", "to", "request")
        )
        asker, other = np.where(kind == _KINDS["release"], (origin, to), (to, origin))
        cycle = self._cycle(lane, asker, number)

        def rows_of(name: str, which: NDArray[np.bool_]) -> Ints:
            chosen = np.flatnonzero(which & (kind == _KINDS[name]))
            return self._placed(cycle[chosen], at[chosen], other[chosen])

        sent, helper = rows_of("accept", origin == node)
        last_hop, named = rows_of("accept", hop == to)
        aborted, _ = rows_of("abort", origin == node)
        released, freed = rows_of("release", origin == node)
        served = covered != _ABSENT
        _sure((sent != _ABSENT) == served, named == helper, hop != origin)
        trouble = np.maximum(_ticks(drawn.trouble), 1)
        dropped = served & (covered + trouble <= end)
        _sure(
            self._entered("dropped", "dropped-both")
            == np.where(dropped, covered + trouble, _ABSENT)
        )

        pairs = product(range(1, nodes + 1), repeat=2)
        hops = _ints(setting.network.routes[a][b][0] for a, b in pairs).reshape(nodes, nodes)
        own = self.plan.askers
        place = (helper - 1 - own) % nodes
        _sure(
            ~served
            | (place > 0)
            & ~drawn.busy[np.arange(self.size), place - 1]
            & (last_hop + setting.delay == covered)
            & (covered >= sent + hops[helper - 1, own] * setting.delay)
            & ((aborted == _ABSENT) | (aborted >= sent + trouble))
            & np.where(dropped, released == _ABSENT, (released == end) & (freed == helper))
        )
