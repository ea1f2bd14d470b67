"""One node's part of one batch."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cached_property

import msgspec

from loopbed_core.wire import protocol
from loopbed_core.wire.protocol import Grant, Link, Message, Open, Report
from loopbed_node.hosting.contract import Journal, Stage, host_for

Publish = Callable[[str, protocol.Packet], None]


class Batch(ABC):
    """What both clocks share: the lanes, the links, and a report for each round."""

    #: Whether it is still of use after packets were missed.
    survives_gaps = False

    def __init__(
        self, node: int, machine: type | None, topics: protocol.Topics, send: Publish, opened: Open
    ) -> None:
        self.node, self.topics, self.send, self.opened = node, topics, send, opened
        self.run, self.name = opened.run, opened.batch
        host = host_for(opened.model)
        if machine is None or not issubclass(machine, host.machine):
            machine = host.machine
        self.journal = Journal()
        setup: object = msgspec.json.decode(opened.setup, type=host.setup)
        stage = Stage(setup, opened.delay, machine, {node: self.journal})
        self.lanes = [host.lane(stage, lane, True) for lane in range(opened.lanes)]
        self.seq = self.forwarded = self.fed = 0
        self.latest: dict[int, int] = {}
        #: By neighbour: the last two packets to it. It has had all earlier ones.
        self.links: dict[int, list[Link]] = {}
        self.report(0, [(index, lane.due()) for index, lane in enumerate(self.lanes)])

    @abstractmethod
    def received(self, packet: Link) -> None: ...

    @abstractmethod
    def granted(self, grant: Grant) -> None: ...

    def close(self) -> None:
        self.lanes.clear()

    def on_link(self, packet: Link) -> None:
        named = [row[0] for row in packet.messages]
        sound = not named or 0 <= min(named) <= max(named) < len(self.lanes)
        if sound and packet.seq > self.latest.get(packet.sender, -1):
            self.latest[packet.sender] = packet.seq
            self.received(packet)

    def on_grant(self, grant: Grant) -> None:
        if grant.round == self.last.round:
            self.repeat()
        elif grant.round == self.last.round + 1:
            if grant.supply is not None and self.fed < grant.round:
                self.lanes[0].feed(self.node, grant.supply)
                self.fed = grant.round
            self.granted(grant)

    def repeat(self) -> None:
        self.send(self.topics.report(self.node), self.last)

    def repeat_links(self) -> None:
        for hop, packets in self.links.items():
            for packet in packets:
                self.send(self.topics.link(self.node, hop), packet)

    def forward(self) -> None:
        """Publish the messages that were sent since the last time, one packet to a link."""
        by_link: dict[int, list[tuple[int, int, Message]]] = defaultdict(list)
        for lane, at, hop, message in self.journal.sent[self.forwarded :]:
            by_link[hop].append((lane, at, message))
        self.forwarded = len(self.journal.sent)
        self.seq = max(self.seq + 1, time.time_ns() // 1000)
        for hop, messages in by_link.items():
            before = self.links.get(hop, [])[-1:]
            number = before[0].number + 1 if before else 1
            packet = Link(self.run, self.name, self.node, self.seq, messages, number)
            self.links[hop] = [*before, packet]
            self.send(self.topics.link(self.node, hop), packet)

    def report(self, round: int, due: list[tuple[int, int | None]]) -> None:
        self.forward()
        log = self.journal
        rows = log.states[:], log.sent[:], due, log.late[:], self.lanes[0].wants().get(self.node)
        self.last = Report(self.run, self.name, self.node, round, *rows, log.repairs[:], log.lag)
        del log.states[:], log.sent[:], log.late[:], log.repairs[:]
        self.forwarded = 0
        self.repeat()


class VirtualBatch(Batch):
    """Acts only when it is granted time."""

    grant: Grant | None = None

    @cached_property
    def packets(self) -> Counter[int]:
        return Counter()

    @cached_property
    def arrived(self) -> dict[int, list[tuple[int, int, Message]]]:
        """By lane. They are delivered as it runs, since fetching a lane from memory is dear."""
        return defaultdict(list)

    def on_link(self, packet: Link) -> None:
        """One that comes after a gap must not be counted in place of the one that was lost."""
        if packet.number in (0, self.packets[packet.sender] + 1):
            super().on_link(packet)

    def received(self, packet: Link) -> None:
        self.packets[sender := packet.sender] += 1
        for lane, sent_at, message in packet.messages:
            self.arrived[lane].append((sender, sent_at, message))
        if self.grant:
            self.granted(self.grant)

    def granted(self, grant: Grant) -> None:
        if any(self.packets[sender] < count for sender, count in grant.wait.items()):
            self.grant = grant
            return
        self.grant, due, lanes, arrived = None, [], self.lanes, self.arrived
        for index, until in grant.until:
            lane = lanes[index]
            for sender, sent_at, message in arrived.pop(index, ()):
                lane.deliver(self.node, sender, sent_at, message)
            while not lane.run(math.inf if until is None else until):
                pass
            due.append((index, lane.due()))
        self.report(grant.round, due)
