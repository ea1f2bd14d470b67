"""The states that the nodes of a batch were truly in, as arrays: a row for each stay in a state."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_core.models.loop.wire import CUT_SHARES, TRANSITIONS, UP
from loopbed_orchestrator.campaign.clock import exact
from loopbed_orchestrator.models.loop.audit.service import Row

Ints = NDArray[np.int64]

STATES = tuple(TRANSITIONS)
CODE = {state: code for code, state in enumerate(STATES)}
HEALTHY = CODE["healthy"]


def flags(*states: str) -> NDArray[np.bool_]:
    """A table that says by code whether a state is one of these."""
    return np.array([state in states for state in STATES])


IS_UP, IS_WAITING = flags(*UP), flags("asking", "dark")


class History:
    """Rows are ordered by instance (a node in a lane) and time. Each begins healthy at 0."""

    def __init__(
        self, instance: Ints, code: Ints, at: NDArray[Any], instances: int, nodes: int
    ) -> None:
        """From each change of state, in order of time within each instance."""
        order = np.argsort(instance := np.append(np.arange(instances), instance), kind="stable")
        self.nodes, self.lanes, self.instance = nodes, instances // nodes, instance[order]
        self.lane = self.instance // nodes
        self.code = np.append(np.full(instances, HEALTHY), code)[order]
        self.at = np.append(np.zeros(instances, at.dtype), at)[order]
        is_first = np.diff(self.instance, prepend=-1) != 0
        self.is_last = np.roll(is_first, -1)
        self.previous = np.where(is_first, HEALTHY, np.roll(self.code, 1))
        #: When the stay ends; an instance's last one has no length.
        self.left = np.where(self.is_last, self.at, np.roll(self.at, -1))
        #: Counts cycles through all instances.
        self.cycle = np.cumsum(self.code == HEALTHY) - 1
        self.starts = np.flatnonzero(self.code == HEALTHY)
        #: For each of CUT_SHARES, if cables fail: whether the stay counts towards it.
        self.by_cuts: dict[str, NDArray[np.bool_]] = {}

    @classmethod
    def of_instances(cls, instances: Sequence[Sequence[Row]], nodes: int) -> History:
        instance = np.repeat(np.arange(len(instances)), list(map(len, instances)))
        rows = list(chain.from_iterable(instances))
        code = np.array([CODE[row[2]] for row in rows], np.int64)
        return cls(instance, code, exact(list(map(itemgetter(1), rows))), len(instances), nodes)

    def blame_cuts(self, causes: Sequence[str]) -> None:
        """Takes each row's cause, for the rows that `of_instances` was given."""
        own = np.full(len(self.code), "", dtype=object)
        own[~np.roll(self.is_last, 1)] = causes
        self.by_cuts = {name: own == name for name in CUT_SHARES}
