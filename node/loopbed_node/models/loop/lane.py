"""One loop network's events in time order: the only engine, in the simulator and in a node.

The lane takes the next event, and carries messages between nodes. All that happens within one node
is up to its `Hardware`.
"""

from __future__ import annotations

import math
from heapq import heappop, heappush, heappushpop
from itertools import count, repeat
from typing import Any

import msgspec

from loopbed_core.models.loop.links import Links
from loopbed_core.models.loop.wire import LOST, Action, LoopSetup, default_timeout, event_limit
from loopbed_core.wire.protocol import Message
from loopbed_node.effects import Cancel, Enter, Repair, Send, Timer
from loopbed_node.hosting.contract import Host, Stage
from loopbed_node.hosting.failures import MachineFailure
from loopbed_node.models.loop.disturbance import Disturbance
from loopbed_node.models.loop.hardware import ACT, AT, HARDWARE, INJECTED, RECEIVE, Event, Hardware
from loopbed_node.models.loop.machine import TERMS, LoopMachine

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
        longest_wait = default_timeout(self.setup.nodes, self.delay) if stage.is_usual else None
        self.hosted: dict[int, Hardware] = {}
        for node, log in stage.journals.items():
            state, sent, repair = log.writers
            self.hosted[node] = Hardware(
                node, lane, self.new_machine(node), log, state, sent, repair,
                self.setup.links[node], cycles, self.queue, self.serial, self.attempts, request,
                longest_wait,
            )  # fmt: skip
        #: The nodes to which a message just takes `delay`.
        self.near = {} if self.links else self.hosted
        self.disturbed: dict[int, Disturbance] = {}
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
        """Nearly all of a simulation's time is spent here, and each call saved is 2% of it."""
        queue, lane, kinds, serial = self.queue, self.lane, self.kinds, self.serial
        near, is_plain, now = self.near, not (clock or self.disturbed), 0
        has_end = until != math.inf  # since to compare with a float is slow
        # The latest message is mostly the next event, and then need not go through the heap.
        sent: Event | None = None
        effect: Any
        for _ in repeat(None, self.stint):
            if sent:
                event = heappushpop(queue, sent)
                sent = None
            elif queue:
                event = heappop(queue)
            else:
                return True
            due, _, _, act, hardware, detail = event
            if act is None:
                continue
            if has_end and due >= until:
                heappush(queue, event)
                return True
            if not is_plain and not self._happens(event, clock):
                continue
            now = clock or due
            try:
                for effect in act(hardware, now, detail):
                    if (kind := type(effect)) is Send:
                        hop, message = effect.hop, effect.message
                        if hop not in hardware.neighbours:
                            _check_lost(hardware.node, hop)
                            continue
                        if message.kind in kinds or self.every_message:
                            hardware.log_sent((lane, now, hop, message))
                        if message.kind == "accept" and message.origin == hardware.node:
                            hardware.promise(now, message)
                        if hop in near:
                            if sent:
                                heappush(queue, sent)
                            at, rank = now + self.delay, hardware.node
                            sent = [at, rank, next(serial), RECEIVE, near[hop], message]
                        elif hop in self.hosted:
                            self.deliver(hop, hardware.node, now, message)
                        else:  # Under the feature `ahead`, run on until an answer could be back.
                            until, has_end = min(until, now + 2 * self.delay), True
                    elif kind is Enter:
                        hardware.log_state((lane, now, effect.state))
                    elif kind is Timer:
                        hardware.start_timer(now, effect.name, effect.after)
                    elif kind is Cancel:
                        hardware.cancel_timer(effect.name)
                    elif kind is Repair:
                        hardware.order_repair(now, bool(effect.both))
                    else:
                        raise TypeError(f"{effect!r} is not an effect of the loop model")
            except (Exception, SystemExit) as error:
                raise MachineFailure.of(hardware.node, error, lane, now) from None
        if sent:
            heappush(queue, sent)
        self._check_flood(hardware.node, now)
        return False

    def _happens(self, event: Event, clock: int) -> bool:
        """False if a script or a cut swallows it. On the real clock, it notes lateness."""
        disturbance = self.disturbed.get(event[HARDWARE].node)
        if disturbance is not None and disturbance.swallows(event, self.delay):
            return False
        if clock and event[ACT] is RECEIVE:
            event[HARDWARE].log.late.append(clock - event[AT])
        return True

    def _check_flood(self, node: int, now: int) -> None:
        """Count a stint that has ended, and stop a machine that keeps time from passing."""
        if now > self.flooded_at + self.delay:
            self.flood, self.flooded_at = 0, now
        self.flood += self.stint
        if self.flood > max(_FLOOD, self.stint):
            cause = f"its messages or timers never come to rest: {_FLOOD:,} in one hop's time"
            raise MachineFailure(node, cause, self.lane, now)


def _check_lost(sender: int, hop: int | None) -> None:
    """A message with no hop is just lost, but one to a node that is no neighbour is an error."""
    if hop is not None:
        raise ValueError(f"node {sender} has no link to node {hop}")


HOST = Host(LoopMachine, LoopSetup, LoopLane)
