"""Virtual time over MQTT: rounds of grants and reports, each for all lanes at once."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress
from operator import itemgetter, lt
from typing import Any

from loopbed_core.wire.protocol import Report
from loopbed_node.hosting.failures import Endless
from loopbed_orchestrator.brokered.attempt import Attempt
from loopbed_orchestrator.campaign.experiment import MOST_STINTS, TOO_BUSY

_NEVER = math.inf


class _Clocks:
    """When each node next has something to do, in each lane."""

    def __init__(self, nodes: Sequence[int], lanes: int, delay: int, end: int | None) -> None:
        self.due: dict[int, list[Any]] = {node: [_NEVER] * lanes for node in nodes}
        self.delay, self.limit = delay, _NEVER if end is None else end + 1
        self.first_stopped = False

    def note(self, reports: Sequence[Report]) -> None:
        due, delay = self.due, self.delay
        for report in reports:
            own = due[report.node]
            for lane, at in report.next:
                own[lane] = _NEVER if at is None else at
        for report in reports:
            for lane, at, hop, _ in report.sent:
                if (arrival := at + delay) < (own := due[hop])[lane]:
                    own[lane] = arrival
        if self.first_stopped:  # a grant of no time names it, so it is reported on still
            self.stop(0)

    def soonest(self) -> list[Any]:
        soonest, *others = self.due.values()
        for own in others:
            soonest = [
                a if a < b else b for a, b in zip(soonest, own, strict=True)
            ]  # min is slower
        return soonest[:]

    def stop(self, lane: int) -> None:
        self.first_stopped |= lane == 0
        for own in self.due.values():
            own[lane] = _NEVER

    def grants(self) -> dict[int, list[tuple[int, int | None]]]:
        """No message arrives sooner than `delay` after a lane's next event, so grant up to then."""
        delay, limit = self.delay or _NEVER, self.limit
        untils = [until if (until := at + delay) < limit else limit for at in self.soonest()]
        entries: list[Any] = list(
            enumerate(untils if self.delay else [None if u == _NEVER else u for u in untils])
        )
        found = {n: list(compress(entries, map(lt, own, untils))) for n, own in self.due.items()}
        return {node: own for node, own in found.items() if own}


async def run_in_lockstep(attempt: Attempt) -> None:
    trial, lanes = attempt.trial, attempt.piece.lanes
    clocks = _Clocks(attempt.nodes, len(lanes), attempt.job.experiment.delay, trial.end)
    packets: dict[int, Counter[int]] = defaultdict(Counter)
    reports = await attempt.open()
    review_at = trial.quiet_rounds
    for rounds in range(MOST_STINTS * review_at):
        clocks.note(reports)
        # A node that was sent a link is granted at once, if only no time, so that a loss shows.
        granted: dict[int, list[tuple[int, int | None]]] = {}
        for report in reports:
            for hop in set(map(itemgetter(2), report.sent)):
                packets[hop][report.node] += 1
                granted[hop] = [(0, 0)]
        if rounds == review_at:
            review_at += review_at // 2
            soonest = zip(lanes, clocks.soonest(), strict=True)
            reached = {lane: at - 1 for lane, at in soonest if at < clocks.limit}
            for lane in reached.keys() - (trial.review(attempt.journals, reached) or []):
                clocks.stop(lane - lanes.start)
        if not (granted := granted | clocks.grants()):
            return
        grants = {node: attempt.grant(node) for node in granted}
        for node, grant in grants.items():
            grant.wait, grant.until = dict(packets[node]), granted[node]
        reports = await attempt.ask(grants)
    raise Endless(1, TOO_BUSY)
