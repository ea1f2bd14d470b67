"""One loop network's events in time order: the only engine, in the simulator and in a node."""

from __future__ import annotations

import math
from heapq import heappop, heappush
from itertools import count
from typing import Any

import msgspec

from loopbed_core.models.loop_wire import NO_CYCLE, OFFLINE, Action, Cycle, LoopSetup, event_limit
from loopbed_core.protocol import KINDS, Message
from loopbed_node.effects import Cancel, Effects, Enter, Repair, Send, Timer
from loopbed_node.hosting import MachineFailure, Stage
from loopbed_node.models.loop.machine import LoopMachine
from loopbed_node.models.loop.seat import (
    ACTION,
    FAILURE,
    INJECTED,
    MESSAGE,
    REPAIRED,
    TIMED,
    TIMER,
    TROUBLE,
    VOID,
    Disturbance,
    Event,
    Seat,
)

#: So many events within one hop's time are a machine that runs without end.
_FLOOD = 250_000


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
        for action in self.setup.script:
            self.schedule(action)
        for seat in self.seats.values():
            seat.request = self.setup.request - 1
            self.begin_cycle(seat, self.setup.start)
        work = sum(map(len, self.cycles)) + len(self.setup.script)
        self.stint = range(event_limit(self.setup.nodes, work))
        #: The events of the stints that have ended within a hop of `flooded_at`.
        self.flood = self.flooded_at = 0

    def schedule(self, action: Action) -> None:
        seat = self.seats[action.node]
        seat.disturbed = seat.disturbed or Disturbance(self.setup.routes[action.node])
        heappush(self.queue, [action.at, INJECTED, next(self.serial), ACTION, seat, action])

    def act(self, seat: Seat, action: Action, now: int) -> Effects:
        """Do one step of a script."""
        disturbed, do = seat.disturbed, action.do
        assert disturbed
        if action.routes:
            disturbed.reroute(action.routes, action.at)
            return seat.machine.on_routes(action.routes)
        if do == "fail":
            if seat.repair or seat.failed == 2:
                return []
            seat.failed += 1
            return seat.machine.on_failure(seat.request)
        if do == "trouble":
            return seat.machine.abort_all()
        if do in ("busy", "free"):
            disturbed.busy = do == "busy"
        elif do in ("crash", "pause"):
            if not disturbed.offline:
                seat.states.append((self.lane, now, OFFLINE))
            disturbed.offline = do
        elif do == "resume":
            disturbed.offline = None
            seat.states.append((self.lane, now, seat.machine.state))
            for event in disturbed.held:
                event[:3] = now, INJECTED, next(self.serial)
                heappush(self.queue, event)
            disturbed.held.clear()
        elif do == "restart":
            for event in self.queue:
                if event[4] is seat and event[3] not in (MESSAGE, ACTION):
                    event[3] = VOID
            disturbed.offline, disturbed.held = None, []
            seat.machine, seat.timers, seat.troubles = self.new_machine(seat.node), {}, {}
            self.begin_cycle(seat, now)
            return [Enter("healthy")]
        return []

    def new_machine(self, node: int) -> LoopMachine:
        setup = self.setup
        try:
            machine: LoopMachine = self.stage.machine(
                node, setup.nodes, self.stage.delay, setup.coupled, setup.routes[node]
            )
        except (Exception, SystemExit) as error:
            raise MachineFailure.of(node, error, self.lane, 0) from None
        return machine

    def begin_cycle(self, seat: Seat, now: int) -> None:
        """Both processors are as new: withdraw their old failure and set the next."""
        if seat.failure:
            seat.failure[3] = VOID
            seat.failure = None  # it refers back to the seat, which would wait for the collector
        seat.failed, seat.repair = 0, None
        seat.request += 1
        seat.cycle = seat.cycles[seat.request] if seat.request < len(seat.cycles) else NO_CYCLE
        if (first := seat.cycle[0]) is not None:
            seat.failure = [now + first, INJECTED, next(self.serial), FAILURE, seat, seat.cycle[1]]
            heappush(self.queue, seat.failure)

    def deliver(self, node: int, sender: int, sent_at: int, message: Message) -> None:
        at = sent_at + self.stage.delay
        heappush(self.queue, [at, sender, next(self.serial), MESSAGE, self.seats[node], message])

    def wants(self) -> dict[int, str]:
        return {}

    def feed(self, node: int, supply: Any) -> None:
        """Take further steps of a script."""
        for action in msgspec.convert(supply, list[Action], str_keys=True):
            self.schedule(action)

    def due(self) -> int | None:
        queue = self.queue
        while queue and queue[0][3] == VOID:
            heappop(queue)
        return queue[0][0] if queue else None

    def cycle_of(self, asker: int, request: int) -> Cycle:
        try:
            return self.cycles[asker - 1][request]
        except IndexError:
            return NO_CYCLE

    def run(self, until: float, clock: int = 0) -> bool:
        # One flat loop: a call for each event or effect would cost a third of the speed.
        queue, serial, seats, lane = self.queue, self.serial, self.seats, self.lane
        delay, links, every_message = self.stage.delay, self.setup.links, self.every_message
        node, now, bounded = next(iter(seats)), 0, until != math.inf
        try:
            for _ in self.stint:
                if not queue or (bounded and queue[0][0] >= until):
                    return True
                event = heappop(queue)
                if not event[3]:
                    continue
                now, _, _, kind, seat, detail = event
                if seat.disturbed and seat.disturbed.swallows(event, delay):
                    continue
                if clock:
                    if kind == MESSAGE:
                        seat.late.append(clock - now)
                    now = clock
                node = seat.node
                if kind == MESSAGE:
                    busy = False
                    if detail.to == node:
                        if detail.kind == "request":
                            mask = self.cycle_of(detail.origin, detail.request)[4]
                            busy = mask >> node - 1 & 1 == 1
                            if seat.disturbed and seat.disturbed.busy:
                                busy = True
                        elif seat.troubles and detail.kind == "release":
                            trouble = seat.troubles.pop((detail.origin, detail.request), None)
                            if trouble:
                                trouble[3] = VOID
                    effects = seat.machine.on_message(detail, busy)
                elif kind == FAILURE:
                    if detail is not None:
                        seat.failure = [now + detail, INJECTED, next(serial), FAILURE, seat, None]
                        heappush(queue, seat.failure)
                    if seat.failed == 2:  # by a script
                        continue
                    seat.failed += 1
                    effects = seat.machine.on_failure(seat.request)
                elif kind == REPAIRED:
                    if detail:
                        self.begin_cycle(seat, now)
                    effects = seat.machine.on_repaired()
                elif kind == TROUBLE:
                    seat.troubles.pop(detail, None)
                    effects = seat.machine.on_trouble(*detail)
                elif kind == TIMER:
                    del seat.timers[detail]
                    effects = seat.machine.on_timer(detail)
                else:
                    effects = self.act(seat, detail, now)

                for effect in effects:
                    form = type(effect)
                    if form is Enter:
                        seat.states.append((lane, now, effect.state))
                    elif form is Send:
                        hop, message = effect.hop, effect.message
                        if hop not in links[node]:
                            if hop is None:
                                continue
                            raise ValueError(f"node {node} has no link to node {hop}")
                        if message.kind in KINDS or every_message:
                            seat.sent.append((lane, now, hop, message))
                        if message.origin == node and message.kind == "accept":
                            key = message.to, message.request
                            if (after := self.cycle_of(*key)[5]) is not None:
                                event = [now + after, INJECTED, next(serial), TROUBLE, seat, key]
                                seat.troubles[key] = event
                                heappush(queue, event)
                        if hop in seats:
                            event = [now + delay, node, next(serial), MESSAGE, seats[hop], message]
                            heappush(queue, event)
                    elif form is Repair:
                        if seat.repair:
                            if seat.repair[5]:  # the one under way will renew the node
                                continue
                            seat.repair[3] = VOID
                        if seat.failure:
                            seat.failure[3] = VOID
                        both = bool(effect.both)
                        seat.repairs.append((lane, now, seat.request, both))
                        end, renews = now + seat.cycle[3 if both else 2], both or seat.failed < 2
                        seat.repair = [end, TIMED, next(serial), REPAIRED, seat, renews]
                        heappush(queue, seat.repair)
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
            raise MachineFailure.of(node, error, lane, now) from None
        if now > self.flooded_at + delay:
            self.flood, self.flooded_at = 0, now
        self.flood += len(self.stint)
        if self.flood > max(_FLOOD, len(self.stint)):
            cause = f"over {_FLOOD:,} events fell within one hop's time"
            raise MachineFailure(
                node, f"its messages or timers never come to rest: {cause}", lane, now
            )
        return False
