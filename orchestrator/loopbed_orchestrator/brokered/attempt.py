"""One try at one piece of a batch over the broker: packets out, reports in."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from itertools import chain
from operator import itemgetter
from typing import Any

import msgspec

from loopbed_core.wire import protocol
from loopbed_core.wire.protocol import KINDS, Again, Close, Error, Grant, Lost, Open, Report
from loopbed_node.hosting.contract import Journal
from loopbed_node.hosting.failures import Endless, MachineFailure
from loopbed_orchestrator.brokered.exchange import PATIENCE, Exchange
from loopbed_orchestrator.brokered.pieces import Piece
from loopbed_orchestrator.campaign.experiment import Job, Trial

#: Seconds of silence before a packet is sent again: in a run of many short rounds, and in others.
_QUICK_REPEAT, _SLOW_REPEAT = 0.02, 0.5
#: Seconds of silence after which a link, and then the broker, is suspected.
_STALLED, _LONG_STALLED = 1.5, 5.0


class BatchLost(Exception):
    """This attempt cannot be finished; the argument says why."""

    def __init__(self, cause: str, waited: float = 0) -> None:
        super().__init__(cause)
        #: How long the cause has been waited out already.
        self.waited = waited


class LinkLost(BatchLost):
    """A node seems to wait for a link that cannot be sent again."""

    def __init__(self, node: int, round: int) -> None:
        super().__init__(f"node {node} waits for a link packet that the broker may have dropped")
        self.where = node, round


class Attempt:
    def __init__(self, exchange: Exchange, job: Job, trial: Trial, piece: Piece) -> None:
        self.exchange, self.job, self.trial, self.piece = exchange, job, trial, piece
        self.name = exchange.new_attempt()
        self.nodes = range(1, job.experiment.nodes + 1)
        self.in_parts = exchange.all_have("parts", *self.nodes)
        #: Only our own machine is sure to come to rest, and so needs no review on the way.
        self.ahead = all(
            exchange.all_have("ahead", n) and exchange.hellos[n].stock for n in self.nodes
        )
        flat = self.ahead and trial.by_columns and len(piece.lanes) == trial.lanes
        #: Their lanes are the trial's; those in packets are counted from the piece's first.
        self.journals = {
            node: Journal(has_repairs=exchange.all_have("repairs", node), flat=flat)
            for node in self.nodes
        }
        self.rounds = dict.fromkeys(self.nodes, 0)
        self.wanted: dict[int, str | None] = {}
        #: What to pass to each node with its next grant, unasked.
        self.feeds: dict[int, list[object]] = {}
        #: How long a round has lately taken.
        self.pace = _SLOW_REPEAT / 10
        #: Whether a silent node is taken to be slow, and never to have lost a link.
        self.patient = False

    def close(self) -> None:
        del self.exchange.inboxes[self.name]
        for node in self.nodes:
            self.exchange.send(self.exchange.topics.node(node), Close(self.exchange.run, self.name))

    def _opening(self, setup: bytes) -> Open:
        experiment = self.job.experiment
        batch = self.name, experiment.model, len(self.piece.lanes), experiment.delay
        return Open(self.exchange.run, *batch, msgspec.Raw(setup), experiment.speed, self.in_parts)

    async def open(self) -> list[Report]:
        return await self.ask({n: self._opening(own) for n, own in self.piece.setups.items()})

    async def reopen(self, node: int, setup: object) -> None:
        self.rounds[node] = 0
        await self.ask({node: self._opening(protocol.encode(setup))})

    def grant(self, node: int) -> Grant:
        self.rounds[node] += 1
        grant = Grant(self.exchange.run, self.name, self.rounds[node])
        if name := self.wanted.pop(node, None):
            grant.supply = self.trial.supply(node, name, self.journals[node], not self.in_parts)
        elif node in self.feeds:
            grant.supply = self.feeds.pop(node)
        return grant

    async def ask(self, packets: Mapping[int, Open | Grant]) -> list[Report]:
        """Send each node its packet, and again while it is silent, until all have reported."""
        exchange, waiting, reports = self.exchange, dict(packets), []
        inbox, beat = exchange.inboxes[self.name], exchange.beat
        brisk = any(isinstance(p, Grant) and p.until and not p.supply for p in packets.values())
        pause = max(_QUICK_REPEAT if brisk else _SLOW_REPEAT, 3 * self.pace)
        began = heard = time.monotonic()
        took = 0.0
        while waiting:
            for node, packet in waiting.items():
                exchange.send(exchange.topics.node(node), packet, self.in_parts)
            try:
                async with asyncio.timeout(pause):
                    while waiting:
                        report = self._read(await inbox.get())
                        if report and waiting.pop(report.node, None):
                            reports.append(report)
                            heard, beat = time.monotonic(), exchange.beat
            except TimeoutError:
                took = took or heard - began  # a loss says nothing about the pace
                await self._stalled(waiting, time.monotonic() - heard, beat)
                pause = min(2 * pause, max(_STALLED, (time.monotonic() - heard) / 4))
        self.pace += (min(took or heard - began, 2 * self.pace) - self.pace) / 4
        for report in reports:
            self._enter(report)
        return reports

    async def _stalled(
        self, waiting: Mapping[int, Open | Grant], silence: float, beat: int
    ) -> None:
        """Have links sent again; or give up, with the cause. `beat` is when the silence began."""
        exchange = self.exchange
        if silence > PATIENCE:
            silent = ", ".join(map(str, waiting))
            raise BatchLost(f"node {silent} sent no report in {PATIENCE:.0f} s", PATIENCE)
        senders = {n: list(p.wait) if isinstance(p, Grant) else [] for n, p in waiting.items()}
        for sender in set(chain(*senders.values())):
            exchange.send(exchange.topics.node(sender), Again(exchange.run, self.name))
        # A node that answers calls is not at work.
        idle = [n for n in waiting if n in exchange.hellos and exchange.hellos[n].beat > beat + 1]
        if idle and silence > _STALLED:
            await exchange.examine_broker(lasting=silence > _LONG_STALLED)
            for node in idle if silence > 20 * self.pace and not self.patient else []:
                if senders[node] and not exchange.all_have("again", node, *senders[node]):
                    raise LinkLost(node, self.rounds[node])

    def _placed(self, rows: list[Any]) -> list[Any]:
        first = self.piece.lanes.start
        return [(row[0] + first, *row[1:]) for row in rows] if first else rows

    def _enter(self, report: Report) -> None:
        journal = self.journals[report.node]
        if journal.flat:  # requests serve only to find who is at fault
            sent: list[Any] = [row for row in report.sent if row[3].kind != "request"]
            tables: list[list[Any]] = [report.states, sent, report.repairs]
            for write, rows in zip(journal.writers, tables, strict=True):
                write(chain.from_iterable(rows))
        else:
            journal.states += self._placed(report.states)
            sent = self._placed(report.sent)
            journal.sent += [row for row in sent if row[3].kind in KINDS or not row[0]]
            journal.repairs += self._placed(report.repairs)
        journal.late += report.late
        journal.lag = max(journal.lag, report.lag)
        self.wanted[report.node] = report.wants

    def _read(self, news: Report | Lost | Error | str) -> Report | None:
        if isinstance(news, str):
            self.exchange.check()
            raise BatchLost(news)
        if news.node not in self.nodes:
            return None
        if isinstance(news, Lost):
            raise BatchLost(f"node {news.node} was restarted or lost its connection")
        if isinstance(news, Error):
            kind = Endless if news.endless else MachineFailure
            lane = news.lane if news.lane is None else news.lane + self.piece.lanes.start
            raise kind(news.node, news.message[:600], lane, news.at)
        if news.round != self.rounds[news.node]:
            return None
        lanes = set(map(itemgetter(0), chain(news.states, news.sent, news.next)))
        sound = not lanes or 0 <= min(lanes) <= max(lanes) < len(self.piece.lanes)
        return (
            news if sound and self.journals.keys() >= set(map(itemgetter(2), news.sent)) else None
        )
