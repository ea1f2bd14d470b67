"""What a script does to one node."""

from __future__ import annotations

import math
from collections.abc import Callable
from heapq import heappush

from loopbed_core.models.loop.wire import OFFLINE, Action, Routes
from loopbed_node.effects import Effects, Enter
from loopbed_node.models.loop.hardware import (
    ACT,
    AT,
    DETAIL,
    HARDWARE,
    INJECTED,
    RANK,
    RECEIVE,
    Event,
    Hardware,
)
from loopbed_node.models.loop.machine import LoopMachine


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
        if event[ACT] is RECEIVE:
            return bool(self.offline) or event[AT] - delay < self.deaf.get(event[RANK], -math.inf)
        if not self.offline or (
            event[ACT] == self.step and event[DETAIL].do not in ("fail", "trouble")
        ):
            return False
        if self.offline == "pause":
            event[ACT] = self.inject if event[ACT] == self.step else event[ACT]
            self.held.append(event)
        return True

    def step(self, hardware: Hardware, now: int, action: Action) -> Effects:
        if action.routes:
            hears = set(action.routes.hears)
            self.deaf |= dict.fromkeys(self.hears - hears, math.inf)
            self.deaf |= dict.fromkeys(hears - self.hears, action.at)
            self.hears = hears
            return hardware.machine.on_routes(action.routes)
        if action.do in ("busy", "free"):
            hardware.busy = action.do == "busy"
        elif action.do in ("crash", "pause"):
            was, self.offline = self.offline, action.do
            return [] if was else [Enter(OFFLINE)]
        elif action.do == "resume":
            for event in self.held:
                event[:ACT] = action.at, INJECTED, next(hardware.serial)
                heappush(hardware.queue, event)
            self.offline, self.held = None, []
            return [Enter(hardware.machine.state)]
        elif action.do == "restart":
            for event in hardware.queue:
                if event[HARDWARE] is hardware and event[ACT] not in (RECEIVE, self.step):
                    event[ACT] = None
            self.offline, self.held = None, []
            hardware.machine, hardware.timers, hardware.troubles = (
                self.new_machine(hardware.node),
                {},
                {},
            )
            hardware.renew(action.at)
            return [Enter("healthy")]
        return self.inject(hardware, now, action)

    @staticmethod
    def inject(hardware: Hardware, now: int, action: Action) -> Effects:
        """The steps that a pause can hold back, and that a restart then withdraws."""
        if action.do == "fail":
            return hardware.fail(now, None)
        return hardware.machine.abort_all() if action.do == "trouble" else []
