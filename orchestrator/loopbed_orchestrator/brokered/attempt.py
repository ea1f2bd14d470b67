"""One try at one batch over the broker: packets out, reports in."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping

import msgspec

from loopbed_core import limits
from loopbed_core.errors import InputError
from loopbed_core.wire import protocol
from loopbed_core.wire.protocol import KINDS, Close, Error, Grant, Lost, Open, Report
from loopbed_node.hosting.contract import Journal
from loopbed_node.hosting.failures import Endless, MachineFailure
from loopbed_orchestrator.brokered.exchange import PATIENCE, Exchange
from loopbed_orchestrator.campaign.experiment import Job, Trial

REPEAT_AFTER = 2.0


class BatchLost(Exception):
    """This attempt cannot be finished; the argument says why."""

    def __init__(self, cause: str, waited: float = 0) -> None:
        super().__init__(cause)
        #: How long the cause has been waited out already.
        self.waited = waited


class Attempt:
    def __init__(self, exchange: Exchange, job: Job, trial: Trial) -> None:
        self.exchange, self.job, self.trial = exchange, job, trial
        self.name = exchange.new_attempt()
        self.nodes = range(1, job.experiment.nodes + 1)
        self.journals = {
            node: Journal(has_repairs=self._has(node, "repairs")) for node in self.nodes
        }
        self.rounds = dict.fromkeys(self.nodes, 0)
        self.wanted: dict[int, str | None] = {}
        #: What to pass to each node with its next grant, unasked.
        self.feeds: dict[int, list[object]] = {}

    def _has(self, node: int, feature: str) -> bool:
        return node in self.exchange.hellos and feature in self.exchange.hellos[node].features

    def close(self) -> None:
        del self.exchange.inboxes[self.name]
        for node in self.nodes:
            self.exchange.send(self.exchange.topics.node(node), Close(self.exchange.run, self.name))

    def _opening(self, setup: object) -> Open:
        experiment, raw = self.job.experiment, msgspec.Raw(protocol.encode(setup))
        if len(raw) > limits.MESSAGE_BYTES - 1000:
            limit = limits.MESSAGE_BYTES // limits.MIB
            raise InputError(
                f"this scenario needs a message past the limit of {limit} MiB; use --on sim"
            )
        batch = self.name, experiment.model, self.trial.lanes, experiment.delay
        return Open(self.exchange.run, *batch, raw, experiment.speed)

    async def open(self) -> list[Report]:
        return await self.ask({n: self._opening(self.trial.setup([n])) for n in self.nodes})

    async def reopen(self, node: int, setup: object) -> None:
        self.rounds[node] = 0
        await self.ask({node: self._opening(setup)})

    def grant(self, node: int) -> Grant:
        self.rounds[node] += 1
        grant = Grant(self.exchange.run, self.name, self.rounds[node])
        if name := self.wanted.pop(node, None):
            grant.supply = self.trial.supply(node, name, self.journals[node])
        elif node in self.feeds:
            grant.supply = self.feeds.pop(node)
        return grant

    async def ask(self, packets: Mapping[int, Open | Grant]) -> list[Report]:
        """Send each node its packet, and again while it is silent, until all have reported."""
        exchange = self.exchange
        inbox = exchange.inboxes[self.name]
        waiting = {node: protocol.encode(packet) for node, packet in packets.items()}
        reports, pause = [], REPEAT_AFTER
        deadline = time.monotonic() + PATIENCE
        while waiting:
            for node, payload in waiting.items():
                exchange.send(exchange.topics.node(node), payload)
            try:
                async with asyncio.timeout(pause):
                    while waiting:
                        report = self._read(await inbox.get())
                        if report and report.node in waiting:
                            del waiting[report.node]
                            reports.append(report)
                            deadline = time.monotonic() + PATIENCE
            except TimeoutError:
                if time.monotonic() > deadline:
                    silent = ", ".join(map(str, waiting))
                    raise BatchLost(
                        f"node {silent} sent no report in {PATIENCE:.0f} s", PATIENCE
                    ) from None
                pause = min(2 * pause, PATIENCE / 4)
        for report in reports:
            journal = self.journals[report.node]
            journal.states += report.states
            journal.sent += [row for row in report.sent if row[3].kind in KINDS or not row[0]]
            journal.repairs += report.repairs
            journal.late += report.late
            journal.lag = max(journal.lag, report.lag)
            self.wanted[report.node] = report.wants
        return reports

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
            raise kind(news.node, news.message[:600], news.lane, news.at)
        lanes = [row[0] for rows in (news.states, news.sent, news.next) for row in rows]
        sound = not lanes or 0 <= min(lanes) <= max(lanes) < self.trial.lanes
        sound = sound and all(row[2] in self.journals for row in news.sent)
        return news if sound and news.round == self.rounds[news.node] else None
