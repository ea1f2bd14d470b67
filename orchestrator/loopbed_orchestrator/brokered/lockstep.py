"""Virtual time over MQTT: rounds of grants and reports, each for all lanes at once."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from loopbed_node.hosting.failures import Endless
from loopbed_orchestrator.brokered.attempt import Attempt
from loopbed_orchestrator.campaign.experiment import MOST_STINTS, TOO_BUSY


async def run_in_lockstep(attempt: Attempt) -> None:
    """No message arrives sooner than `delay` after a lane's next event, so grant up to then."""
    delay, end = attempt.job.experiment.delay, attempt.trial.end
    never: float = math.inf
    limit = never if end is None else end + 1
    due = [[never] * (len(attempt.nodes) + 1) for _ in range(attempt.trial.lanes)]
    packets: dict[int, Counter[int]] = defaultdict(Counter)
    live = list(range(attempt.trial.lanes))
    reports = await attempt.open()
    review_at = attempt.trial.quiet_rounds
    for rounds in range(MOST_STINTS * review_at):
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

        if rounds == review_at:
            review_at += review_at // 2
            reached = {lane: int(min(due[lane])) - 1 for lane in live if min(due[lane]) < limit}
            live = attempt.trial.review(attempt.journals, reached) or []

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
    raise Endless(1, TOO_BUSY)
