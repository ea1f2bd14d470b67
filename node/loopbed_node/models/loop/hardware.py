"""One node's hardware in one lane: its processors, repairs and timers, and the trouble it meets.

A method that takes a time and a detail is what an `Event` does; it returns the machine's effects.
Failures count from when the last was due, so on the real clock they come when the audit has them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Any

from loopbed_core.models.loop.wire import NO_CYCLE, Cycle, draws_of
from loopbed_core.wire.protocol import Message, RepairRow, SentRow, StateRow
from loopbed_node.effects import Effects, Repair
from loopbed_node.hosting.contract import Journal
from loopbed_node.models.loop.machine import LoopMachine

#: An event is a list, since a class in its place would cost a tenth of the speed. It holds its
#: time, rank and serial number, which order the queue; then a function, and the hardware and the
#: detail to call it with. To withdraw an event, set its function to None.
Event = list[Any]
AT, RANK, ACT, HARDWARE, DETAIL = 0, 1, 3, 4, 5

#: At one instant, injections come first, then messages (whose rank is their sender), then timers.
INJECTED, TIMED = 0, 1_000


@dataclass(slots=True, eq=False)
class Hardware:
    node: int
    lane: int
    machine: LoopMachine
    log: Journal
    log_state: Callable[[StateRow], None]
    log_sent: Callable[[SentRow], None]
    log_repair: Callable[[RepairRow], None]
    neighbours: frozenset[int]
    #: The whole lane's draws and events, and the serial numbers for those.
    cycles: list[list[Cycle]]
    queue: list[Event]
    serial: Iterator[int]
    #: How many request numbers a cycle has.
    attempts: int
    #: Its cycle's first number, that cycle's draws, and how many processors have failed in it.
    request: int
    #: If a message is known to be answered, or to arrive, within this time, then events that would
    #: surely be withdrawn are not queued at all.
    longest_wait: int | None
    cycle: Cycle = NO_CYCLE
    failed: int = 0
    failure: Event | None = None
    repair: Event | None = None
    timers: dict[Hashable, Event] = field(default_factory=dict)
    troubles: dict[tuple[int, int], Event] = field(default_factory=dict)
    #: Whether a script has made it busy.
    busy: bool = False

    def plan(
        self, at: int, rank: int, act: Callable[[Hardware, int, Any], Effects], detail: Any
    ) -> Event:
        heappush(self.queue, event := [at, rank, next(self.serial), act, self, detail])
        return event

    def renew(self, now: int) -> None:
        """Both processors are as new: begin the next cycle."""
        self.request = request = self.request + self.attempts
        self.failed, self.repair = 0, None
        own = self.cycles[self.node - 1]
        self.cycle = cycle = own[request] if request < len(own) else NO_CYCLE
        if cycle.first is None:
            self.failure = None
        else:
            event = [now + cycle.first, INJECTED, next(self.serial), _fail, self, cycle.gap]
            heappush(self.queue, event)
            self.failure = event

    def fail(self, now: int, gap: int | None) -> Effects:
        if gap is not None and self.failure:
            at = self.failure[AT] + gap
            self.failure = [at, INJECTED, next(self.serial), _fail, self, None]
            if self.longest_wait is None or gap <= self.longest_wait:
                heappush(self.queue, self.failure)
        if self.repair or self.failed == 2:  # only in a script
            return []
        self.failed += 1
        effects = self.machine.on_failure(self.request)
        if gap == 0 and _orders_repair(effects) and not self.machine.routes.peers:
            return self._fail_together(effects)
        return effects

    def _fail_together(self, first: Effects) -> Effects:
        """A node with no peer gives up at once, but not before a common cause has taken both."""
        second = self.machine.on_failure(self.request)
        if not _orders_repair(second):
            return first + second
        self.failed = 2
        return [effect for effect in first if not isinstance(effect, Repair)] + second

    def order_repair(self, now: int, both: bool) -> None:
        if self.repair:
            if self.repair[DETAIL]:  # the one under way will renew the node
                return
            self.repair[ACT] = None
        if self.failure:
            self.failure[ACT] = None
        self.log_repair((self.lane, now, self.request, both))
        end = now + (self.cycle.repair_both if both else self.cycle.repair_one)
        renews = both or self.failed < 2
        self.repair = [end, TIMED, next(self.serial), _repaired, self, renews]
        heappush(self.queue, self.repair)

    def repaired(self, now: int, renews: bool) -> Effects:
        if renews and self.repair:
            self.renew(self.repair[AT])
        return self.machine.on_repaired()

    def promise(self, now: int, accept: Message) -> None:
        cycle, wait = draws_of(self.cycles, accept.to, accept.request), self.longest_wait
        if (after := cycle.trouble) is None:
            return
        if wait is None or after <= 2 * wait + cycle.repair_one + cycle.repair_both:
            backup = accept.to, accept.request
            event = [now + after, INJECTED, next(self.serial), _trouble, self, backup]
            self.troubles[backup] = event
            heappush(self.queue, event)

    def trouble(self, now: int, backup: tuple[int, int]) -> Effects:
        self.troubles.pop(backup, None)
        return self.machine.on_trouble(*backup)

    def receive(self, now: int, message: Message) -> Effects:
        if message.to != self.node:
            return self.machine.on_message(message, False)
        if message.kind == "request":
            mask = draws_of(self.cycles, message.origin, message.request).busy
            return self.machine.on_message(message, self.busy or mask >> self.node - 1 & 1 == 1)
        if self.troubles and message.kind == "release":
            trouble = self.troubles.pop((message.origin, message.request), None)
            if trouble:
                trouble[ACT] = None
        return self.machine.on_message(message, False)

    def start_timer(self, now: int, name: Hashable, after: int) -> None:
        if not after >= 0:  # Unlike `after < 0`, this also refuses NaN.
            raise ValueError("a timer cannot run backwards")
        if name in self.timers:
            self.timers[name][ACT] = None
        self.timers[name] = event = [now + int(after), TIMED, next(self.serial), _wake, self, name]
        heappush(self.queue, event)

    def cancel_timer(self, name: Hashable) -> None:
        if running := self.timers.pop(name, None):
            running[ACT] = None
            # A timeout is often the next event, and then the lane need not come across it.
            if self.queue and self.queue[0] is running:
                heappop(self.queue)

    def wake(self, now: int, name: Hashable) -> Effects:
        del self.timers[name]
        return self.machine.on_timer(name)


def _orders_repair(effects: Effects) -> bool:
    return any(isinstance(effect, Repair) for effect in effects)


# Events name these methods all the time, and Python finds them faster here than on the class.
RECEIVE, _wake = Hardware.receive, Hardware.wake
_fail, _repaired, _trouble = Hardware.fail, Hardware.repaired, Hardware.trouble
