"""What the nodes of a batch went through, as arrays: a row for each stay in a state."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, repeat
from operator import itemgetter

import numpy as np

from loopbed_core.models.loop_wire import TRANSITIONS, UP
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_node.hosting import Journal
from loopbed_orchestrator.clock import exact

STATES = tuple(TRANSITIONS)
CODE = {state: code for code, state in enumerate(STATES)}
UNKNOWN = len(STATES)
HEALTHY, ASKING, DARK = CODE["healthy"], CODE["asking"], CODE["dark"]


def flags(*states: str) -> np.typing.NDArray[np.bool_]:
    """A table that says by code whether a state is one of these."""
    return np.array([state in states for state in (*STATES, "")])


IS_UP, IS_WAITING = flags(*UP), flags("asking", "dark")


class History:
    """Rows are ordered by seat (lane, then node) and time. Each seat begins healthy at 0."""

    def __init__(self, journals: Mapping[int, Journal], lanes: int) -> None:
        nodes = len(journals)
        logs = [journals[node].states for node in range(1, nodes + 1)]
        begin = [(lane, 0, "healthy") for lane in range(lanes) for _ in logs]
        self.rows = list(chain(begin, *logs))
        size = len(self.rows)
        lane = np.fromiter(map(itemgetter(0), self.rows), np.int64, size)
        names = map(itemgetter(2), self.rows)
        code = np.fromiter(map(CODE.get, names, repeat(UNKNOWN)), np.int64, size)
        index = np.arange(nodes)
        node = np.concatenate([np.tile(index, lanes), np.repeat(index, list(map(len, logs)))])
        self.order = np.argsort(lane * nodes + node, kind="stable")

        self.nodes, self.lanes = nodes, lanes
        self.lane, self.node = lane[self.order], node[self.order] + 1
        self.seat = self.lane * nodes + self.node - 1
        self.code = code[self.order]
        self.at = exact(list(map(itemgetter(1), self.rows)))[self.order]
        self.is_first = np.diff(self.seat, prepend=-1) != 0
        self.is_last = np.roll(self.is_first, -1)
        self.previous = np.where(self.is_first, HEALTHY, np.roll(self.code, 1))
        #: When the stay ends; a seat's last one has no length.
        self.left = np.where(self.is_last, self.at, np.roll(self.at, -1))
        #: Counts cycles through all seats; `request` counts them within each.
        self.cycle = np.cumsum(self.code == HEALTHY) - 1
        self.request = self.cycle - np.maximum.accumulate(np.where(self.is_first, self.cycle, 0))
        self.starts = np.flatnonzero(self.code == HEALTHY)

    def name(self, row: int) -> str:
        return self.rows[int(self.order[row])][2]

    def seconds(self, row: int) -> float:
        return int(self.at[row]) / TICKS_PER_SECOND
