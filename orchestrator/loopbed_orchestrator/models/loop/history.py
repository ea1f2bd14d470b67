"""The states that the nodes of a batch were truly in, as arrays: a row for each stay in a state."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from loopbed_core.models.loop_wire import TRANSITIONS, UP
from loopbed_orchestrator.clock import exact
from loopbed_orchestrator.models.loop.audit.service import Row

STATES = tuple(TRANSITIONS)
CODE = {state: code for code, state in enumerate(STATES)}
HEALTHY = CODE["healthy"]


def flags(*states: str) -> NDArray[np.bool_]:
    """A table that says by code whether a state is one of these."""
    return np.array([state in states for state in STATES])


IS_UP, IS_WAITING = flags(*UP), flags("asking", "dark")


class History:
    """Rows are ordered by seat (lane, then node) and time. Each seat begins healthy at 0."""

    def __init__(
        self, rows: Sequence[Row], seat: NDArray[np.int64], seats: int, nodes: int
    ) -> None:
        """`seat` has that of each row. Raises KeyError for a state that the model lacks."""
        rows = [(0, 0, "healthy")] * seats + [*rows]
        seat = np.append(np.arange(seats), seat)
        order = np.argsort(seat, kind="stable")
        self.nodes, self.lanes, self.seat = nodes, seats // nodes, seat[order]
        self.lane = self.seat // nodes
        names = map(itemgetter(2), rows)
        self.code = np.fromiter(map(CODE.__getitem__, names), np.int64, len(rows))[order]
        self.at = exact(list(map(itemgetter(1), rows)))[order]
        is_first = np.diff(self.seat, prepend=-1) != 0
        self.is_last = np.roll(is_first, -1)
        self.previous = np.where(is_first, HEALTHY, np.roll(self.code, 1))
        #: When the stay ends; a seat's last one has no length.
        self.left = np.where(self.is_last, self.at, np.roll(self.at, -1))
        #: Counts cycles through all seats.
        self.cycle = np.cumsum(self.code == HEALTHY) - 1
        self.starts = np.flatnonzero(self.code == HEALTHY)

    @classmethod
    def of_seats(cls, seats: Sequence[Sequence[Row]], nodes: int) -> History:
        seat = np.repeat(np.arange(len(seats)), list(map(len, seats)))
        return cls(list(chain.from_iterable(seats)), seat, len(seats), nodes)
