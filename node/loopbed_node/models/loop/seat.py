"""What a host keeps for one node of one lane, and what a script can do to it."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

from loopbed_core.models.loop_wire import NO_CYCLE, Cycle, Routes
from loopbed_node.hosting import Journal
from loopbed_node.models.loop.machine import LoopMachine

# An event is [time, rank, serial, kind, seat, detail]. At one instant, injections come first,
# then messages (whose rank is their sender), then timers. Setting the kind to VOID withdraws it.
Event = list[Any]
INJECTED, TIMED = 0, 1_000
VOID, MESSAGE, FAILURE, REPAIRED, TROUBLE, TIMER, ACTION, HELD_ACTION = range(8)


class Disturbance:
    """What a script has done to a node so far."""

    def __init__(self, routes: Routes) -> None:
        self.busy = False
        #: "crash" or "pause" while it is offline.
        self.offline: str | None = None
        #: What fell due during a pause.
        self.held: list[Event] = []
        self.hears = set(routes.hears)
        #: For each link that was lost: messages sent on it before this time vanish.
        self.deaf: dict[int, float] = {}

    def reroute(self, routes: Routes, at: int) -> None:
        hears = set(routes.hears)
        self.deaf |= dict.fromkeys(self.hears - hears, math.inf)
        self.deaf |= dict.fromkeys(hears - self.hears, at)
        self.hears = hears

    def swallows(self, event: Event, delay: int) -> bool:
        """Whether this event is lost, or put off until the node resumes."""
        at, sender, _, kind, _, detail = event
        if kind == MESSAGE:
            return bool(self.offline) or at - delay < self.deaf.get(sender, -math.inf)
        if not self.offline or (kind == ACTION and detail.do not in ("fail", "trouble")):
            return False
        if self.offline == "pause":
            event[3] = HELD_ACTION if kind == ACTION else kind  # which a restart withdraws
            self.held.append(event)
        return True


class Seat:
    __slots__ = (
        "cycle", "cycles", "disturbed", "failed", "failure", "late", "machine", "node", "repair",
        "repairs", "request", "sent", "states", "timers", "troubles",
    )  # fmt: skip

    def __init__(self, node: int, machine: LoopMachine, cycles: list[Cycle], log: Journal) -> None:
        self.node, self.machine, self.cycles = node, machine, cycles
        self.states, self.sent, self.late = log.states, log.sent, log.late
        self.repairs = log.repairs
        self.request = -1
        self.cycle = NO_CYCLE
        #: How many processors have failed in this cycle, the next failure, and the last repair.
        self.failed = 0
        self.failure: Event | None = None
        self.repair: Event | None = None
        self.timers: dict[Hashable, Event] = {}
        self.troubles: dict[tuple[int, int], Event] = {}
        self.disturbed: Disturbance | None = None
