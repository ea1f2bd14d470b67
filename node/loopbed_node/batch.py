"""One node's part of one batch on the virtual clock: it acts only when it is granted time."""

from __future__ import annotations

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable

import msgspec

from loopbed_core import protocol
from loopbed_core.protocol import Grant, Link, Message, Open, Report, SentRow
from loopbed_node.hosting import Journal, Stage, host_for

Publish = Callable[[str, protocol.Packet], None]


class Batch:
    def __init__(
        self, node: int, machine: type | None, topics: protocol.Topics, send: Publish, opened: Open
    ) -> None:
        self.node, self.topics, self.send = node, topics, send
        self.run, self.name = opened.run, opened.batch
        host = host_for(opened.model)
        if machine is None or not issubclass(machine, host.machine):
            machine = host.machine
        self.journal = Journal()
        setup: object = msgspec.json.decode(opened.setup, type=host.setup)
        stage = Stage(setup, opened.delay, machine, {node: self.journal})
        self.lanes = [host.lane(stage, lane, True) for lane in range(opened.lanes)]
        self.seq = 0
        self.latest: dict[int, int] = {}
        self.received: Counter[int] = Counter()
        self.grant: Grant | None = None
        self.last = self.report(0, range(opened.lanes))

    def on_link(self, packet: Link) -> None:
        if packet.seq <= self.latest.get(packet.sender, -1):
            return
        self.latest[packet.sender] = packet.seq
        self.received[packet.sender] += 1
        for lane, sent_at, message in packet.messages:
            self.lanes[lane].deliver(self.node, packet.sender, sent_at, message)
        self.advance()

    def on_grant(self, grant: Grant) -> None:
        if grant.round == self.last.round:
            self.repeat()
        elif grant.round == self.last.round + 1:
            self.grant = grant
            self.advance()

    def repeat(self) -> None:
        self.send(self.topics.report(self.node), self.last)

    def advance(self) -> None:
        grant = self.grant
        if grant is None or any(self.received[node] < n for node, n in grant.wait.items()):
            return
        self.grant = None
        for lane, until in grant.until:
            self.lanes[lane].run(math.inf if until is None else until)
        self.forward(self.journal.sent)
        self.last = self.report(grant.round, [lane for lane, _ in grant.until])

    def forward(self, sent: list[SentRow]) -> None:
        """Publish these messages, one packet to a link."""
        by_link: dict[int, list[tuple[int, int, Message]]] = defaultdict(list)
        for lane, at, hop, message in sent:
            by_link[hop].append((lane, at, message))
        self.seq = max(self.seq + 1, time.time_ns() // 1000)
        for hop, messages in by_link.items():
            packet = Link(self.run, self.name, self.node, self.seq, messages)
            self.send(self.topics.link(self.node, hop), packet)

    def report(self, round: int, lanes: range | list[int]) -> Report:
        journal = self.journal
        due = [(lane, self.lanes[lane].due()) for lane in lanes]
        report = Report(
            self.run, self.name, self.node, round, journal.states[:], journal.sent[:], due
        )
        journal.states.clear()
        journal.sent.clear()
        self.send(self.topics.report(self.node), report)
        return report
