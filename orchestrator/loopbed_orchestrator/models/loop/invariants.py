"""What must hold in every lane, whatever the nodes' logic."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from loopbed_core.laws import Floats
from loopbed_core.models.loop_wire import TRANSITIONS
from loopbed_core.tally import Violation
from loopbed_node.hosting import Journal
from loopbed_orchestrator.models.loop.history import (
    ASKING,
    DARK,
    HEALTHY,
    IS_WAITING,
    STATES,
    History,
    flags,
)

_LEGAL = np.array([flags(*TRANSITIONS.get(state, ())) for state in (*STATES, "")])
_IS_COVERED = flags("covered", "covered-both")


def _first(history: History, broken: NDArray[np.bool_], rule: str, cause: str) -> Violation | None:
    if not broken.any():
        return None
    row = int(np.argmax(broken))
    node, state, before = int(history.node[row]), history.name(row), history.name(row - 1)
    message = f"node {node} " + cause.format(state=state[:40], before=before[:40])
    return Violation(rule, message, node, int(history.lane[row]), history.seconds(row))


def illegal_transition(
    history: History, excused: NDArray[np.bool_] | bool = False
) -> Violation | None:
    broken = ~(_LEGAL[history.previous, history.code] | history.is_first | excused)
    return _first(history, broken, "transition", "went from {before!r} to {state!r}")


def time_running_backwards(history: History) -> Violation | None:
    broken = np.roll(np.asarray(history.left < history.at), 1)
    return _first(history, broken, "time", "entered {state!r} before it entered {before!r}")


def covered_without_helper(
    history: History, journals: Mapping[int, Journal], least_travel: float
) -> Violation | None:
    """`least_travel` is how long before the cover the accept must have left its helper."""
    nodes = history.nodes
    accepted: dict[tuple[int, int], int] = {}
    for helper, journal in journals.items():
        for lane, at, _, message in journal.sent:
            if message.kind == "accept" and message.origin == helper != message.to:
                key = lane * nodes + message.to - 1, message.request
                if accepted.setdefault(key, at) > at:
                    accepted[key] = at
    rows = np.flatnonzero(_IS_COVERED[history.code])
    keys = zip(history.seat[rows].tolist(), history.request[rows].tolist(), strict=True)
    broken = np.zeros(len(history.code), dtype=bool)
    broken[rows] = [
        sent is None or at - sent < least_travel
        for sent, at in zip(map(accepted.get, keys), history.at[rows].tolist(), strict=True)
    ]
    return _first(history, broken, "helper", "was {state}, but no helper had accepted that request")


def timed_out(history: History, timeout: int) -> NDArray[np.bool_]:
    """The rows that end a wait which lasted until the timeout."""
    asked = np.where(history.previous == DARK, np.roll(history.at, 2), np.roll(history.at, 1))
    ends_wait = IS_WAITING[history.previous] & flags("refused", "refused-both")[history.code]
    return np.asarray(ends_wait & (history.at - asked >= timeout))


def unanswered(history: History, rows: NDArray[np.bool_]) -> Violation | None:
    return _first(history, rows, "timeout", "got no answer in time: its request was lost")


def up_with_no_processor(history: History, second_failure: Floats) -> Violation | None:
    """`second_failure` is, for each row, the ticks from its cycle's first failure to the second."""
    waited = (history.left - history.at).astype(float)
    broken = (history.code == ASKING) & (np.roll(history.code, -1) != DARK) & ~history.is_last
    broken &= waited >= second_failure
    return _first(history, broken, "dark", "stayed up while both its processors had failed")


def unfinished(history: History, cycles: int) -> Violation | None:
    broken = history.is_last & ((history.code != HEALTHY) | (history.request != cycles))
    cause = f"came to rest in {{state!r}} without having gone through its {cycles} failures"
    return _first(history, broken, "progress", cause)


def overstayed(history: History, latest: Floats) -> Violation | None:
    """`latest` is, for each row, the time after which a last stay may rightly be unfinished."""
    broken = history.is_last & (history.code != HEALTHY) & (history.at.astype(float) < latest)
    return _first(history, broken, "progress", "came to rest in {state!r}")
