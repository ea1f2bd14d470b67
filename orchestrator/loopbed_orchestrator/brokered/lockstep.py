"""Virtual time over MQTT: rounds of grants and reports, each for all lanes at once."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from operator import itemgetter

from loopbed_core.wire.protocol import Report
from loopbed_node.hosting.failures import Endless
from loopbed_orchestrator.brokered.attempt import Attempt
from loopbed_orchestrator.campaign.experiment import MOST_STINTS, TOO_BUSY

#: Past any time that a float can give. Unlike infinity, it compares fast with whole numbers.
_NEVER = 1 << 1100


class _Clocks:
    """When each node next has something to do, in each lane."""

    def __init__(self, nodes: int, lanes: int, delay: int, end: int | None, ahead: bool) -> None:
        #: By lane, then node. Place 0 is no node's, so that even a lone node has a runner-up.
        self.due = [[_NEVER] * (nodes + 1) for _ in range(lanes)]
        #: Those of the lanes that are neither over nor stopped.
        self.going = dict(enumerate(self.due))
        self.delay, self.limit, self.ahead = delay, _NEVER if end is None else end + 1, ahead

    def note(self, reports: Sequence[Report]) -> None:
        due, delay = self.due, self.delay
        for report in reports:
            node = report.node
            for lane, at in report.next:
                due[lane][node] = _NEVER if at is None else at
        for report in reports:
            for lane, at, hop, _ in report.sent:
                if (arrival := at + delay) < (own := due[lane])[hop]:
                    own[hop] = arrival

    def grants(self) -> dict[int, list[tuple[int, int | None]]]:
        """No message arrives sooner than `delay` after a lane's next event, so grant up to then.

        With the feature `ahead`, a node that is alone before then may go on until it could hear
        of another's next event.
        """
        delay, limit, ahead = self.delay or _NEVER, self.limit, self.ahead
        last = None if limit == _NEVER else limit
        found: dict[int, list[tuple[int, int | None]]] = defaultdict(list)
        over = []
        for lane, own in self.going.items():
            times = sorted(own)
            if (first := times[0]) >= limit:
                over.append(lane)
                continue
            alone = (until := first + delay) <= times[1]
            if alone and ahead:
                until = times[1] + delay
            entry = lane, until if until < limit else last
            if alone:
                found[own.index(first)].append(entry)
            else:
                for node, at in enumerate(own):
                    if at < until and at < limit:
                        found[node].append(entry)
        for lane in over:
            del self.going[lane]
        return found


async def run_in_lockstep(attempt: Attempt) -> None:
    trial, lanes, ahead = attempt.trial, attempt.piece.lanes, attempt.ahead
    clocks = _Clocks(len(attempt.nodes), len(lanes), attempt.job.experiment.delay, trial.end, ahead)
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
        if rounds == review_at and not ahead:
            review_at += review_at // 2
            soonest = {lanes[index]: min(own) for index, own in clocks.going.items()}
            reached = {lane: at - 1 for lane, at in soonest.items() if at < clocks.limit}
            for lane in reached.keys() - (trial.review(attempt.journals, reached) or []):
                del clocks.going[lane - lanes.start]
        if not (granted := granted | clocks.grants()):
            return
        grants = {node: attempt.grant(node) for node in granted}
        for node, grant in grants.items():
            grant.wait, grant.until = dict(packets[node]), granted[node]
        reports = await attempt.ask(grants)
    raise Endless(1, TOO_BUSY)
