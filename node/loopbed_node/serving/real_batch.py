"""A batch on the real clock: each lane has its own asyncio timer, and grants only fetch reports."""

from __future__ import annotations

import asyncio
import time

from loopbed_core.units import TICKS_PER_SECOND
from loopbed_core.wire import protocol
from loopbed_core.wire.protocol import Grant, Link, Open
from loopbed_node.hosting.failures import MachineFailure
from loopbed_node.serving.batch import Batch, Publish


class RealBatch(Batch):
    survives_gaps = True

    def __init__(
        self, node: int, machine: type | None, topics: protocol.Topics, send: Publish, opened: Open
    ) -> None:
        super().__init__(node, machine, topics, send, opened)
        assert opened.speed
        self.loop = asyncio.get_running_loop()
        self.rate = opened.speed * TICKS_PER_SECOND
        #: The loop's time at which the lanes' time is 0.
        self.zero: float | None = None
        self.timers: dict[int, tuple[int, asyncio.TimerHandle]] = {}
        self.flush: asyncio.TimerHandle | None = None
        # A message is due `delay` after it was sent, so gathering a few costs no emulated time.
        self.gather_for = min(0.02, opened.delay / self.rate / 10)

    def close(self) -> None:
        for _, timer in self.timers.values():
            timer.cancel()
        super().close()

    def received(self, packet: Link) -> None:
        for lane, sent_at, message in packet.messages:
            self.lanes[lane].deliver(self.node, packet.sender, sent_at, message)
            self.arm(lane)

    def granted(self, grant: Grant) -> None:
        if self.zero is None and grant.epoch is not None:
            self.zero = self.loop.time() + grant.epoch - time.time()
            for lane in range(len(self.lanes)):
                self.arm(lane)
        self.arm(0)  # it may have been fed
        soonest = min(((due, lane) for lane, (due, _) in self.timers.items()), default=None)
        self.report(grant.round, [soonest[::-1]] if soonest else [])

    def arm(self, lane: int) -> None:
        due, armed = self.lanes[lane].due(), self.timers.get(lane)
        if self.zero is None or due is None or (armed and armed[0] <= due):
            return
        if armed:
            armed[1].cancel()
        self.timers[lane] = due, self.loop.call_at(self.zero + due / self.rate, self.wake, lane)

    def wake(self, lane: int) -> None:
        assert self.zero is not None
        due, _ = self.timers.pop(lane)
        # Everything is stamped with the time at which it really happens.
        now = max(int((self.loop.time() - self.zero) * self.rate), due, 1)
        self.journal.lag = max(self.journal.lag, now - due)
        try:
            self.lanes[lane].run(now + 1, now)
        except MachineFailure as failure:
            self.send(self.topics.report(self.node), failure.packet(self.run, self.name))
            return
        self.arm(lane)
        if not self.flush and len(self.journal.sent) > self.forwarded:
            self.flush = self.loop.call_later(self.gather_for, self.send_gathered)

    def send_gathered(self) -> None:
        self.flush = None
        self.forward()
