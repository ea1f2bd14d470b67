"""What a script does to one node."""

from __future__ import annotations

import math
from collections.abc import Callable
from heapq import heappush

from loopbed_core.models.loop.wire import OFFLINE, Action, Routes
from loopbed_node.effects import Effects, Enter
from loopbed_node.models.loop.machine import LoopMachine
from loopbed_node.models.loop.seat import (
    ACT,
    AT,
    DETAIL,
    INJECTED,
    MESSAGE,
    RANK,
    SEAT,
    Event,
    Seat,
)


class Disturbance:
    def __init__(self, routes: Routes, new_machine: Callable[[int], LoopMachine]) -> None:
        self.new_machine = new_machine
        #: "crash" or "pause" while it is offline.
        self.offline: str | None = None
        #: What fell due during a pause.
        self.held: list[Event] = []
        self.hears = set(routes.hears)
        #: For each link that was lost: messages sent on it before this time vanish.
        self.deaf: dict[int, float] = {}

    def swallows(self, event: Event, delay: int) -> bool:
        """Whether this event is lost, or put off until the node resumes."""
        if event[ACT] is MESSAGE:
            return bool(self.offline) or event[AT] - delay < self.deaf.get(event[RANK], -math.inf)
        if not self.offline or (
            event[ACT] == self.step and event[DETAIL].do not in ("fail", "trouble")
        ):
            return False
        if self.offline == "pause":
            event[ACT] = self.inject if event[ACT] == self.step else event[ACT]
            self.held.append(event)
        return True

    def step(self, seat: Seat, now: int, action: Action) -> Effects:
        if action.routes:
            hears = set(action.routes.hears)
            self.deaf |= dict.fromkeys(self.hears - hears, math.inf)
            self.deaf |= dict.fromkeys(hears - self.hears, action.at)
            self.hears = hears
            return seat.machine.on_routes(action.routes)
        if action.do in ("busy", "free"):
            seat.busy = action.do == "busy"
        elif action.do in ("crash", "pause"):
            was, self.offline = self.offline, action.do
            return [] if was else [Enter(OFFLINE)]
        elif action.do == "resume":
            for event in self.held:
                event[:ACT] = action.at, INJECTED, next(seat.serial)
                heappush(seat.queue, event)
            self.offline, self.held = None, []
            return [Enter(seat.machine.state)]
        elif action.do == "restart":
            for event in seat.queue:
                if event[SEAT] is seat and event[ACT] not in (MESSAGE, self.step):
                    event[ACT] = None
            self.offline, self.held = None, []
            seat.machine, seat.timers, seat.troubles = self.new_machine(seat.node), {}, {}
            seat.renew(action.at)
            return [Enter("healthy")]
        return self.inject(seat, now, action)

    @staticmethod
    def inject(seat: Seat, now: int, action: Action) -> Effects:
        """The steps that a pause can hold back, and that a restart then withdraws."""
        if action.do == "fail":
            return seat.fail(now, None)
        return seat.machine.abort_all() if action.do == "trouble" else []
