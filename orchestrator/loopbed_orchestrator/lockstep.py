"""Virtual time over MQTT: rounds of grants and reports, each for all lanes at once."""

from __future__ import annotations

import asyncio
import math
import time
from collections import Counter, defaultdict
from collections.abc import Mapping

import msgspec

from loopbed_core import protocol
from loopbed_core.protocol import Close, Error, Grant, Lost, Open, Report
from loopbed_node.hosting import Journal, MachineFailure
from loopbed_orchestrator.exchange import PATIENCE, Exchange
from loopbed_orchestrator.experiment import Job, Trial

REPEAT_AFTER = 2.0


class BatchLost(Exception):
    """This attempt cannot be finished; the argument says why."""


class Attempt:
    """One try at one batch over the broker."""

    def __init__(self, exchange: Exchange, job: Job, trial: Trial) -> None:
        self.exchange, self.job, self.trial = exchange, job, trial
        self.name = exchange.new_attempt()
        self.nodes = range(1, job.experiment.nodes + 1)
        self.journals = {node: Journal() for node in self.nodes}
        self.rounds = dict.fromkeys(self.nodes, 0)

    def close(self) -> None:
        del self.exchange.inboxes[self.name]
        for node in self.nodes:
            self.exchange.send(self.exchange.topics.node(node), Close(self.exchange.run, self.name))

    def opening(self, node: int) -> Open:
        experiment = self.job.experiment
        setup = msgspec.Raw(protocol.encode(self.trial.setup([node])))
        run, lanes = self.exchange.run, self.job.lanes
        return Open(run, self.name, experiment.model, lanes, experiment.delay, setup)

    def grant(self, node: int) -> Grant:
        self.rounds[node] += 1
        return Grant(self.exchange.run, self.name, self.rounds[node])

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
                    raise BatchLost(f"node {silent} sent no report in {PATIENCE:.0f} s") from None
                pause = min(2 * pause, PATIENCE / 4)
        for report in reports:
            self.journals[report.node].states += report.states
            self.journals[report.node].sent += report.sent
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
            raise MachineFailure(news.node, news.message[:600])
        lanes = [row[0] for rows in (news.states, news.sent, news.next) for row in rows]
        sound = not lanes or 0 <= min(lanes) <= max(lanes) < self.job.lanes
        sound = sound and all(row[2] in self.journals for row in news.sent)
        return news if sound and news.round == self.rounds[news.node] else None


async def run_in_lockstep(attempt: Attempt) -> None:
    """No message arrives sooner than `delay` after a lane's next event, so grant up to then."""
    delay, end = attempt.job.experiment.delay, attempt.trial.end
    never: float = math.inf
    limit = never if end is None else end + 1
    due = [[never] * (len(attempt.nodes) + 1) for _ in range(attempt.job.lanes)]
    packets: dict[int, Counter[int]] = defaultdict(Counter)
    live = list(range(attempt.job.lanes))
    reports = await attempt.ask({node: attempt.opening(node) for node in attempt.nodes})
    for _ in range(attempt.trial.most_rounds):
        for report in reports:
            node = report.node
            for lane, at in report.next:
                due[lane][node] = never if at is None else at
        for report in reports:
            for lane, at, hop, _ in report.sent:
                if at + delay < due[lane][hop]:
                    due[lane][hop] = at + delay
            for hop in {row[2] for row in report.sent}:
                packets[hop][report.node] += 1

        granted: dict[int, list[tuple[int, int | None]]] = defaultdict(list)
        still = []
        for lane in live:
            times = due[lane]
            soonest = min(times)
            if soonest < limit:
                still.append(lane)
                until = min(soonest + delay, limit) if delay else limit
                entry = lane, None if until == never else int(until)
                for node, when in enumerate(times):
                    if when < until:
                        granted[node].append(entry)
        if not still:
            return
        live = still
        grants = {node: attempt.grant(node) for node in granted}
        for node, grant in grants.items():
            grant.wait, grant.until = dict(packets[node]), granted[node]
        reports = await attempt.ask(grants)
    raise MachineFailure(reports[0].node, "its messages or timers never come to rest")
