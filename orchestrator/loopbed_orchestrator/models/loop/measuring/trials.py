"""The two ways to measure a loop: whole independent cycles, or a span of time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.tally import Tally
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.campaign.clock import on_clock
from loopbed_orchestrator.campaign.experiment import Job, Outcome
from loopbed_orchestrator.models.loop.audit.auditor import Audited, audited, violated
from loopbed_orchestrator.models.loop.audit.service import Row
from loopbed_orchestrator.models.loop.injection.draws import draw
from loopbed_orchestrator.models.loop.injection.overlaps import overlaps
from loopbed_orchestrator.models.loop.injection.plan import Plan, plan_until
from loopbed_orchestrator.models.loop.measuring import tallies
from loopbed_orchestrator.models.loop.measuring.history import History
from loopbed_orchestrator.models.loop.measuring.shortcut import proven_claims
from loopbed_orchestrator.models.loop.trial import LoopTrial

WARM_UP_CYCLES, SPAN_CYCLES = 10, 30
_UNDRAWN = (
    "a node asked under a number that it was not given, and for such a request no neighbour is "
    "ever busy or in trouble"
)


class _Violated(Exception):
    def __init__(self, tally: Tally) -> None:
        self.tally = tally


class MeasuringTrial(LoopTrial):
    """A point's first batch also has the lanes in which failures overlap, after its own."""

    def __init__(self, job: Job, plan: Plan, acceptance: float) -> None:
        extra = [overlaps(plan.spec, acceptance, job.rng(0))] if job.batch == 0 else []
        super().__init__(job, plan, *extra)
        self.plan = plan
        repair = max(self.spec.repair_one.mean, self.spec.repair_both.mean)
        #: A long mean for an outage, for the bound when none is seen.
        self.outage = plan.spec.attempts * self.setting.timeout / TICKS_PER_SECOND + repair

    @abstractmethod
    def tally(self, journals: Mapping[int, Journal]) -> Tally: ...

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        events = self.trace(journals) if self.job.traced else []
        try:
            return Outcome(self.tally(journals), events)
        except _Violated as broken:
            return Outcome(broken.tally, events)

    def counted(self, journals: Mapping[int, Journal]) -> Iterator[Audited]:
        """Audits every lane, and gives those that count."""
        for lane in map(audited, self.facts(journals)):
            if lane.finding:
                raise _Violated(violated(self.spec, lane.facts, lane.finding))
            if lane.facts.lane < self.job.lanes:
                yield lane


class CycleTrial(MeasuringTrial):
    """Nodes are independent, so each goes through a fixed number of cycles, which may be biased."""

    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        seats = job.lanes * spec.nodes
        self.each = job.experiment.cycles_per_lane // spec.nodes
        askers = np.repeat(np.arange(seats) % spec.nodes, self.each)
        drawn = draw(spec, acceptance, job.bias, job.rng(), askers, job.reach)
        super().__init__(job, Plan(spec, drawn, np.full(seats, self.each)), acceptance)
        self.draws_matter = acceptance < 1 or spec.trouble_rate > 0
        self.by_columns = job.batch > 0 and not (job.experiment.speed or spec.lossy)

    def tally(self, journals: Mapping[int, Journal]) -> Tally:
        usual = self.by_columns and not self.stopped
        found = proven_claims(self.setting, self.plan, journals) if usual else None
        if not (found := found or self._history(self.counted(journals))):
            return Tally(halted=_UNDRAWN)
        groups: list[tallies.Pick] = [slice(None)]
        if not self.spec.network.uniform:
            groups = [np.flatnonzero(self.plan.askers == node) for node in range(self.spec.nodes)]
        drawn, plain_share = self.plan.draws, self.job.bias.get("plain", 1.0)
        first = on_clock(drawn.first) / TICKS_PER_SECOND
        tally = tallies.by_cycle(found[0], drawn, first, plain_share, groups, self.outage)
        tally.longest_wait = found[1] / TICKS_PER_SECOND
        return tally

    def _history(self, lanes: Iterable[Audited]) -> tuple[History, float] | None:
        """The true states and the longest wait; None if the draws were evaded."""
        seats, longest, undrawn = list[list[Row]](), 0.0, False
        for facts, truths, _ in lanes:
            undrawn |= facts.undrawn
            for lives, truth in zip(facts.lives.values(), truths, strict=True):
                if len(lives) > self.each + 1:  # it had itself repaired when nothing had failed
                    renewals = [i for i, row in enumerate(truth) if row[2] == "healthy"]
                    del truth[renewals[self.each - 1] + 1 :]
                for life in lives[: self.each]:
                    longest = max(longest, life.stop - life.first)
                seats.append(truth)
        if undrawn and self.draws_matter:
            return None
        return History.of_seats(seats, self.spec.nodes), longest


class SpanTrial(MeasuringTrial):
    """Nodes depend on each other, so only lanes are independent: tally a span after a warm-up."""

    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        assert spec.lifetime
        cycle = spec.lifetime.first_of_two() + spec.nodes * spec.delay + spec.repair_one.mean
        last = (WARM_UP_CYCLES + SPAN_CYCLES) * cycle
        super().__init__(job, plan_until(spec, 1.0, job.rng(), job.lanes, last), 1.0)
        self.begin = ticks(WARM_UP_CYCLES * cycle)
        self.end: int = ticks(last)

    def tally(self, journals: Mapping[int, Journal]) -> Tally:
        seats = [truth for lane in self.counted(journals) for truth in lane.truths]
        history, alike = History.of_seats(seats, self.spec.nodes), self.spec.network.uniform
        return tallies.by_span(history, self.begin, self.end, alike, self.outage)
