"""One loop network's events in time order: the only engine, in the simulator and in a node.

The lane takes the next event, and carries messages between nodes. All that happens within one node
is up to its `Hardware`.
"""

from __future__ import annotations

from heapq import heappop, heappush
from itertools import count, repeat
from typing import Any

import msgspec

from loopbed_core.models.loop.links import Links
from loopbed_core.models.loop.wire import LOST, Action, LoopSetup, event_limit
from loopbed_core.wire.protocol import Message
from loopbed_node.effects import Cancel, Enter, Repair, Send, Timer
from loopbed_node.hosting.contract import Host, Stage
from loopbed_node.hosting.failures import MachineFailure
from loopbed_node.models.loop.disturbance import Disturbance
from loopbed_node.models.loop.events import ACT, AT, HARDWARE, INJECTED, Event
from loopbed_node.models.loop.hardware import RECEIVE, Hardware
from loopbed_node.models.loop.machine import LoopMachine
from loopbed_node.models.loop.terms import TERMS

#: So many events within one hop's time are a machine that runs without end.
_FLOOD = 250_000


class LoopLane:
    def __init__(self, stage: Stage, lane: int, every_message: bool) -> None:
        self.setup: LoopSetup = stage.setup
        self.stage, self.lane, self.every_message = stage, lane, every_message
        self.delay, self.kinds = stage.delay, stage.kinds
        self.queue: list[Event] = []
        lossy = self.setup.lossy
        self.links = Links(lossy, lane) if lossy else None
        self.attempts = lossy.retries + 1 if lossy else 1
        self.serial, cycles = count(), self.setup.cycles[lane]
        # `renew` counts up before it begins a cycle, so start one cycle early.
        request = self.setup.request - self.attempts
        shared = cycles, self.queue, self.serial, self.attempts, request
        self.hosted = {
            node: Hardware(
                node, lane, self.new_machine(node), journal, self.setup.links[node], *shared
            )
            for node, journal in stage.journals.items()
        }
        self.disturbed: dict[int, Disturbance] = {}
        #: The time before which `run` must stop. A message to another process brings it forward.
        self.until: float = 0
        script = self.setup.script + (self.setup.reroutes[lane] if self.setup.reroutes else [])
        for action in script:
            self.schedule(action)
        for hardware in self.hosted.values():
            hardware.renew(self.setup.start)
        self.stint = event_limit(self.setup.nodes, sum(map(len, cycles)) + len(script))
        #: The events of the stints that have ended within a hop of `flooded_at`.
        self.flood = self.flooded_at = 0

    def new_machine(self, node: int) -> LoopMachine:
        setup = self.setup
        terms = setup.lossy and TERMS.set((setup.lossy.timeout, self.attempts))
        try:
            machine: LoopMachine = self.stage.machine(
                node, setup.nodes, self.delay, setup.coupled, setup.routes[node]
            )
        except (Exception, SystemExit) as error:
            raise MachineFailure.of(node, error, self.lane, 0) from None
        finally:
            if terms:
                TERMS.reset(terms)
        return machine

    def schedule(self, action: Action) -> None:
        if action.do == "lose" and self.links:
            self.links.lose(action.sender, action.node, action.at)
            return
        if (node := action.node) not in self.disturbed:
            self.disturbed[node] = Disturbance(self.setup.routes[node], self.new_machine)
        self.hosted[node].plan(action.at, INJECTED, self.disturbed[node].step, action)

    def deliver(self, node: int, sender: int, sent_at: int, message: Message) -> None:
        held = self.links.fate(sender, node, sent_at, message) if self.links else 0
        if held != LOST:
            at, hardware = sent_at + held + self.delay, self.hosted[node]
            heappush(self.queue, [at, sender, next(self.serial), RECEIVE, hardware, message])

    def wants(self) -> dict[int, str]:
        return {}

    def feed(self, node: int, supply: Any) -> None:
        """Take further steps of a script."""
        for action in msgspec.convert(supply, list[Action], str_keys=True):
            self.schedule(action)

    def due(self) -> int | None:
        queue = self.queue
        while queue:
            if (event := queue[0])[ACT]:
                at: int = event[AT]
                return at
            heappop(queue)
        return None

    def run(self, until: float, clock: int = 0) -> bool:
        queue, self.until, now = self.queue, until, 0
        effect: Any
        for _ in repeat(None, self.stint):
            if not queue:
                return True
            due, _, _, act, hardware, detail = event = heappop(queue)
            if due >= self.until:
                heappush(queue, event)
                return True
            if act is None or (self.disturbed and self._swallowed(event)):
                continue
            now = clock or due
            if clock and act is RECEIVE:
                hardware.log.late.append(clock - due)
            try:
                # This loop has no method of its own, since a call for each event costs 2% in speed.
                for effect in act(hardware, now, detail):
                    if (kind := type(effect)) is Enter:
                        hardware.log_state((self.lane, now, effect.state))
                    elif kind is Send:
                        self._send(hardware, now, effect.hop, effect.message)
                    elif kind is Timer:
                        hardware.start_timer(now, effect.name, effect.after)
                    elif kind is Cancel:
                        hardware.cancel_timer(effect.name)
                    elif kind is Repair:
                        hardware.order_repair(now, bool(effect.both))
                    else:
                        raise TypeError(f"{effect!r} is not an effect of the loop model")
            except (Exception, SystemExit) as error:
                raise MachineFailure.of(hardware.node, error, self.lane, now) from None
        self._check_flood(hardware.node, now)
        return False

    def _send(self, sender: Hardware, now: int, hop: int | None, message: Message) -> None:
        if hop not in sender.neighbours:
            if hop is None:  # This is no error: the message is just lost.
                return
            raise ValueError(f"node {sender.node} has no link to node {hop}")
        if message.kind in self.kinds or self.every_message:
            sender.log_sent((self.lane, now, hop, message))
        if message.kind == "accept" and message.origin == sender.node:
            sender.promise(now, message)
        if hop not in self.hosted:
            # Another process has that node. Under the feature `ahead` a lane may run on, but only
            # until an answer could be back.
            self.until = min(self.until, now + 2 * self.delay)
        elif self.links:
            self.deliver(hop, sender.node, now, message)
        else:  # A perfect link needs no more than this, and `deliver` would be a call slower.
            at, receiver = now + self.delay, self.hosted[hop]
            heappush(self.queue, [at, sender.node, next(self.serial), RECEIVE, receiver, message])

    def _swallowed(self, event: Event) -> bool:
        disturbance = self.disturbed.get(event[HARDWARE].node)
        return disturbance is not None and disturbance.swallows(event, self.delay)

    def _check_flood(self, node: int, now: int) -> None:
        """Count a stint that has ended, and stop a machine that keeps time from passing."""
        if now > self.flooded_at + self.delay:
            self.flood, self.flooded_at = 0, now
        self.flood += self.stint
        if self.flood > max(_FLOOD, self.stint):
            cause = f"its messages or timers never come to rest: {_FLOOD:,} in one hop's time"
            raise MachineFailure(node, cause, self.lane, now)


HOST = Host(LoopMachine, LoopSetup, LoopLane)
