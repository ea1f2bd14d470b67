"""One loop network's events in time order: the only engine, in the simulator and in a node."""

from __future__ import annotations

from collections.abc import Hashable
from heapq import heappop, heappush
from itertools import count
from typing import Any

from loopbed_core.models.loop_wire import Cycle, LoopSetup, event_limit
from loopbed_core.protocol import Message
from loopbed_node.effects import Cancel, Enter, Repair, Send, Timer
from loopbed_node.hosting import Journal, MachineFailure, Stage
from loopbed_node.models.loop.machine import LoopMachine

# An event is [time, rank, serial, kind, seat, detail]. At one instant, injections come first,
# then messages (whose rank is their sender), then timers. Setting the kind to VOID withdraws it.
Event = list[Any]
INJECTED, TIMED = 0, 1_000
VOID, MESSAGE, FAILURE, REPAIRED, TROUBLE, TIMER = range(6)
_NO_CYCLE: Cycle = (None, 0, 0, 0, 0, None)


class Seat:
    """One node's machine in one lane, and what its host keeps for it."""

    __slots__ = (
        "cycle",
        "cycles",
        "failure",
        "machine",
        "node",
        "request",
        "sent",
        "states",
        "timers",
        "troubles",
    )

    def __init__(self, node: int, machine: LoopMachine, cycles: list[Cycle], log: Journal) -> None:
        self.node, self.machine, self.cycles = node, machine, cycles
        self.states, self.sent = log.states, log.sent
        self.request = -1
        self.cycle = _NO_CYCLE
        self.failure: Event | None = None
        self.timers: dict[Hashable, Event] = {}
        self.troubles: dict[tuple[int, int], Event] = {}


class LoopLane:
    def __init__(self, stage: Stage, lane: int, every_message: bool) -> None:
        self.setup: LoopSetup = stage.setup
        self.stage, self.lane, self.every_message = stage, lane, every_message
        self.cycles: list[list[Cycle]] = self.setup.cycles[lane]
        self.queue: list[Event] = []
        self.serial = count()
        self.seats: dict[int, Seat] = {}
        for node, journal in stage.journals.items():
            seat = Seat(node, self.new_machine(node), self.cycles[node - 1], journal)
            self.seats[node] = seat
            self.begin_cycle(seat, 0)
        self.fuel = range(event_limit(self.setup.nodes, sum(map(len, self.cycles))))

    def new_machine(self, node: int) -> LoopMachine:
        setup = self.setup
        try:
            machine: LoopMachine = self.stage.machine(
                node, setup.nodes, self.stage.delay, setup.coupled, setup.routes[node]
            )
        except (Exception, SystemExit) as error:
            raise MachineFailure.of(node, error) from None
        return machine

    def begin_cycle(self, seat: Seat, now: int) -> None:
        """Both processors are as new: withdraw their old failure and set the next."""
        if seat.failure:
            seat.failure[3] = VOID
        seat.request += 1
        seat.cycle = seat.cycles[seat.request] if seat.request < len(seat.cycles) else _NO_CYCLE
        if (first := seat.cycle[0]) is not None:
            seat.failure = [now + first, INJECTED, next(self.serial), FAILURE, seat, seat.cycle[1]]
            heappush(self.queue, seat.failure)

    def deliver(self, node: int, sender: int, sent_at: int, message: Message) -> None:
        at = sent_at + self.stage.delay
        heappush(self.queue, [at, sender, next(self.serial), MESSAGE, self.seats[node], message])

    def due(self) -> int | None:
        queue = self.queue
        while queue and queue[0][3] == VOID:
            heappop(queue)
        return queue[0][0] if queue else None

    def cycle_of(self, asker: int, request: int) -> Cycle:
        try:
            return self.cycles[asker - 1][request]
        except IndexError:
            return _NO_CYCLE

    def run(self, until: float) -> None:
        # One flat loop: a call for each event or effect would cost a third of the speed.
        queue, serial, seats, lane = self.queue, self.serial, self.seats, self.lane
        delay, links, every_message = self.stage.delay, self.setup.links, self.every_message
        node = next(iter(seats))
        try:
            for _ in self.fuel:
                if not queue or queue[0][0] >= until:
                    return
                now, _, _, kind, seat, detail = heappop(queue)
                if not kind:
                    continue
                node = seat.node
                if kind == MESSAGE:
                    busy = False
                    if detail.to == node:
                        if detail.kind == "request":
                            mask = self.cycle_of(detail.origin, detail.request)[4]
                            busy = mask >> node - 1 & 1 == 1
                        elif seat.troubles and detail.kind == "release":
                            trouble = seat.troubles.pop((detail.origin, detail.request), None)
                            if trouble:
                                trouble[3] = VOID
                    effects = seat.machine.on_message(detail, busy)
                elif kind == FAILURE:
                    if detail is not None:
                        seat.failure = [now + detail, INJECTED, next(serial), FAILURE, seat, None]
                        heappush(queue, seat.failure)
                    effects = seat.machine.on_failure(seat.request)
                elif kind == REPAIRED:
                    effects = seat.machine.on_repaired()
                elif kind == TROUBLE:
                    seat.troubles.pop(detail, None)
                    effects = seat.machine.on_trouble(*detail)
                else:
                    del seat.timers[detail]
                    effects = seat.machine.on_timer(detail)

                for effect in effects:
                    form = type(effect)
                    if form is Enter:
                        seat.states.append((lane, now, effect.state))
                        if effect.state == "healthy":
                            self.begin_cycle(seat, now)
                    elif form is Send:
                        hop, message = effect.hop, effect.message
                        if hop not in links[node]:
                            if hop is None:
                                continue
                            raise ValueError(f"node {node} has no link to node {hop}")
                        if message.origin == node and message.kind == "accept":
                            seat.sent.append((lane, now, hop, message))
                            key = message.to, message.request
                            if (after := self.cycle_of(*key)[5]) is not None:
                                event = [now + after, INJECTED, next(serial), TROUBLE, seat, key]
                                seat.troubles[key] = event
                                heappush(queue, event)
                        elif every_message:
                            seat.sent.append((lane, now, hop, message))
                        if hop in seats:
                            event = [now + delay, node, next(serial), MESSAGE, seats[hop], message]
                            heappush(queue, event)
                    elif form is Repair:
                        if seat.failure:
                            seat.failure[3] = VOID
                        end = now + seat.cycle[3 if effect.both else 2]
                        heappush(queue, [end, TIMED, next(serial), REPAIRED, seat, None])
                    elif form is Cancel or form is Timer:
                        if running := seat.timers.pop(effect.name, None):
                            running[3] = VOID
                        if form is Timer:
                            if effect.after < 0:
                                raise ValueError("a timer cannot run backwards")
                            end = now + int(effect.after)
                            event = [end, TIMED, next(serial), TIMER, seat, effect.name]
                            seat.timers[effect.name] = event
                            heappush(queue, event)
                    else:
                        raise TypeError(f"{effect!r} is not an effect of the loop model")
        except (Exception, SystemExit) as error:
            raise MachineFailure.of(node, error) from None
        raise MachineFailure(node, "its messages or timers never come to rest")
