"""Spares the audit of a batch whose outcome is foregone, which makes `sim` half as fast again.

Nearly every batch is of one kind: each cycle has one order, at most one backup, and claims that
follow from those to the tick. Arrays show that at once. This never finds a violation: at the
least doubt it gives up, and the audit decides. A test holds it to the audit.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count, product
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_core.models.loop.wire import TRANSITIONS
from loopbed_core.wire.protocol import Message
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.campaign.clock import on_clock
from loopbed_orchestrator.campaign.columns import columns
from loopbed_orchestrator.models.loop.audit.setting import Setting
from loopbed_orchestrator.models.loop.injection.plan import Plan
from loopbed_orchestrator.models.loop.measuring.history import (
    CODE,
    HEALTHY,
    STATES,
    History,
    Ints,
    flags,
)

_USUAL = np.array([flags(*TRANSITIONS[state]) for state in STATES])
_ABSENT, _FAR = -1, 2.0**61
_KINDS = {"accept": 0, "abort": 1, "release": 2, "request": _ABSENT}


class _Doubt(Exception):
    """The batch needs the audit."""


def _sure(*conditions: Any) -> None:
    if not all(np.all(each) for each in conditions):
        raise _Doubt


def _ints(values: Sequence[Any]) -> Ints:
    """Several times as fast as NumPy's own way, and it refuses what is no whole number."""
    return np.frombuffer(struct.Struct(f"{len(values)}q").pack(*values), np.int64)


def _coded(codes: Mapping[Any, int], keys: list[Any]) -> Ints:
    return _ints(itemgetter(*keys)(codes) if len(keys) > 1 else [codes[key] for key in keys])


def _spelled(messages: list[Message]) -> Ints:
    """A column for each field. Lanes are alike, so few of their messages differ."""
    places = defaultdict[Message, int](count().__next__)
    place = _coded(places, messages)
    cells = [cell for m in places for cell in (_KINDS[m.kind], m.origin, m.to, m.request)]
    return _ints(cells).reshape(-1, 4).T[:, place]


def _ticks(seconds: NDArray[np.float64]) -> Ints:
    return np.minimum(on_clock(seconds), _FAR).astype(np.int64)


def proven_claims(
    setting: Setting, plan: Plan, journals: Mapping[int, Journal]
) -> tuple[History, float] | None:
    """The claimed states and the longest wait, if the claims are sure to be the facts.

    For independent nodes on perfect links and the virtual clock, with equally many cycles.
    """
    try:
        return _Cycles(setting, plan, journals).proven()
    except (_Doubt, LookupError, OverflowError, struct.error, TypeError, ValueError):
        return None


class _Cycles:
    """Arrays with an entry for each cycle of the plan."""

    def __init__(self, setting: Setting, plan: Plan, journals: Mapping[int, Journal]) -> None:
        self.setting, self.plan, self.logs = setting, plan, list(journals.values())
        self.nodes, self.each, self.size = len(journals), int(plan.counts[0]), len(plan.requesters)
        node, lane, times, code = self._table("states", lambda names: [_coded(CODE, names)])
        instance = lane * self.nodes + node - 1
        self.history = history = History(instance, code, times, len(plan.counts), self.nodes)
        _sure(times < _FAR)
        _sure(_USUAL[history.previous, history.code] | np.roll(history.is_last, 1))
        cycles = np.bincount(history.instance[history.starts])
        _sure(cycles == self.each + 1, history.code[history.is_last] == HEALTHY)

    def _table(self, name: str, last: Callable[[list[Any]], Iterable[Ints]]) -> Ints:
        """The node, then the columns of all journals. `last` makes numbers of the last column."""
        parts = []
        for node, log in enumerate(self.logs, 1):
            lane, at, *plain, final = columns(log, name)
            times = np.fromiter(at, np.int64, len(at))  # the host's own, so surely whole
            parts.append(
                [np.full(len(at), node), _ints(lane), times, *map(_ints, plain), *last(final)]
            )
        return np.concatenate(parts, axis=1)

    def _cycle(self, lane: Ints, node: Ints, number: Ints) -> Ints:
        _sure(node >= 1, node <= self.nodes, number >= 0, number < self.each)
        return np.asarray((lane * self.nodes + node - 1) * self.each + number)

    def _placed(self, cycle: Ints, *columns: Ints) -> Ints:
        """The columns by cycle, for rows of which a cycle has at most one."""
        _sure(np.bincount(cycle) <= 1)
        placed = np.full((len(columns), self.size), _ABSENT)
        placed[:, cycle] = columns
        return placed

    def _entered(self, *states: str) -> Ints:
        history = self.history
        rows = np.flatnonzero(flags(*states)[history.code])
        return np.asarray(
            self._placed((history.cycle - history.instance)[rows], history.at[rows])[0]
        )

    def proven(self) -> tuple[History, float]:
        drawn, history = self.plan.draws, self.history
        renewals = history.at[history.starts].reshape(-1, self.each + 1)
        start, end = renewals[:, :-1].ravel(), renewals[:, 1:].ravel()
        node, lane, at, number, both = self._table("repairs", lambda both: [_ints(both)])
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
        table = self._table("sent", _spelled)
        node, lanes, times, hops, kind, origin, to, number = table[:, table[4] != _ABSENT]
        requester, other = np.where(kind == _KINDS["release"], (origin, to), (to, origin))
        cycle = self._cycle(lanes, requester, number)

        def rows_of(name: str, which: NDArray[np.bool_]) -> Ints:
            chosen = np.flatnonzero(which & (kind == _KINDS[name]))
            return self._placed(cycle[chosen], times[chosen], other[chosen])

        sent, helper = rows_of("accept", origin == node)
        last_hop, named = rows_of("accept", hops == to)
        aborted, _ = rows_of("abort", origin == node)
        released, freed = rows_of("release", origin == node)
        served = covered != _ABSENT
        _sure((sent != _ABSENT) == served, named == helper, hops != origin)
        trouble = np.maximum(_ticks(drawn.trouble[:, 0]), 1)
        dropped = served & (covered + trouble <= end)
        _sure(
            self._entered("dropped", "dropped-both")
            == np.where(dropped, covered + trouble, _ABSENT)
        )

        pairs = product(range(1, nodes + 1), repeat=2)
        way = _ints([setting.network.routes[a][b][0] for a, b in pairs]).reshape(nodes, nodes)
        own = self.plan.requesters
        place = (helper - 1 - own) % nodes
        _sure(
            ~served
            | (place > 0)
            & ~drawn.busy[np.arange(self.size), 0, place - 1]
            & (last_hop + setting.delay == covered)
            & (covered >= sent + way[helper - 1, own] * setting.delay)
            & ((aborted == _ABSENT) | (aborted >= sent + trouble))
            & np.where(dropped, released == _ABSENT, (released == end) & (freed == helper))
        )
