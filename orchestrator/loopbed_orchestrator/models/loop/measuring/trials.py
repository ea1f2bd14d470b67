"""The two ways to measure a loop: whole independent cycles, or a span of time."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.tally import Tally
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.campaign.clock import integers, on_clock
from loopbed_orchestrator.campaign.experiment import Job, Outcome
from loopbed_orchestrator.models.loop.audit.auditor import audited, violated
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.service import Row, causes_in_cuts
from loopbed_orchestrator.models.loop.injection.cables import plain_histories
from loopbed_orchestrator.models.loop.injection.draws import draw
from loopbed_orchestrator.models.loop.injection.overlaps import overlaps
from loopbed_orchestrator.models.loop.injection.plan import Plan, on_the_clock, plan_until
from loopbed_orchestrator.models.loop.measuring import tallies
from loopbed_orchestrator.models.loop.measuring.history import History
from loopbed_orchestrator.models.loop.measuring.shortcut import proven_claims
from loopbed_orchestrator.models.loop.trial import LoopTrial

WARM_UP_CYCLES, SPAN_CYCLES = 10, 30
UNDRAWN = (
    "a node asked under a number that it was not given, and for such a request no neighbour is "
    "ever busy, and no backup fails"
)


class _Violated(Exception):
    def __init__(self, tally: Tally) -> None:
        self.tally = tally


class Seen(NamedTuple):
    """What the audit found in the lanes that count."""

    history: History
    #: The longest time in which a node ran on after a failure, in ticks.
    longest_wait: float
    #: Whether a node evaded the draws.
    undrawn: bool = False


def _most_cycles(journal: Journal) -> int:
    renewals = Counter(lane for lane, _, state in journal.states if state == "healthy")
    return max(renewals.values(), default=0)


class MeasuringTrial(LoopTrial):
    """The lanes of its first plan count. Those of any others are only audited."""

    def __init__(self, job: Job, plan: Plan, *others: Plan) -> None:
        super().__init__(job, plan, *others)
        self.plan = plan
        repair = max(self.spec.repair_one.mean, self.spec.repair_both.mean)
        #: A long mean for an outage, for the bound when none is seen.
        self.outage = plan.spec.attempts * self.setting.timeout / TICKS_PER_SECOND + repair

    @abstractmethod
    def tally(self, journals: Mapping[int, Journal]) -> Tally: ...

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        events = self.trace(journals) if self.job.traced else []
        try:
            tally = self.tally(journals)
        except _Violated as broken:
            tally = broken.tally
        if not self.by_columns:  # those batches have no older nodes than the first had
            tally.oldest = max(map(_most_cycles, journals.values()))
        return Outcome(tally, events)

    def seen(self, lanes: Iterable[Facts]) -> Seen:
        """Audits these lanes, and gives the true states of those that count."""
        instances, causes = list[list[Row]](), list[str]()
        counts, longest, undrawn = iter(self.plan.counts.tolist()), 0.0, False
        for facts, truths, finding in map(audited, lanes):
            if finding:
                raise _Violated(violated(self.spec, facts, finding))
            if facts.lane >= self.plan.lanes:
                continue
            undrawn |= facts.undrawn
            for (node, lives), truth in zip(facts.lives.items(), truths, strict=True):
                count = next(counts)
                if len(lives) > count + 1:  # it had itself repaired when nothing had failed
                    renewals = [i + 1 for i, row in enumerate(truth) if row[2] == "healthy"]
                    del truth[[0, *renewals, len(truth)][min(count, len(renewals) + 1)] :]
                for life in lives[:count]:
                    longest = max(longest, life.stop - life.first)
                instances.append(truth)
                causes += causes_in_cuts(facts, node, truth) if self.plan.cuts else []
        history = History.of_instances(instances, self.spec.nodes)
        if self.plan.cuts:
            history.blame_cuts(causes)
        return Seen(history, longest, undrawn)


def cycles_per_node(spec: LoopSpec, real_clock: bool) -> int:
    """In one lane of independent cycles."""
    return 1 if spec.cables_fail else max(1, (8 if real_clock else 16) // spec.nodes)


def plan_cycles(spec: LoopSpec, acceptance: float, job: Job) -> Plan:
    """Where cables fail, each node's cycle has a history of its own, and so a lane of its own."""
    each = cycles_per_node(spec, bool(job.experiment.speed))
    requesters = np.repeat(np.arange(job.lanes * spec.nodes) % spec.nodes, each)
    drawn = draw(spec, acceptance, job.bias, job.rng(), requesters, job.reach)
    if not spec.cables_fail:
        return Plan(spec, drawn, np.full(job.lanes * spec.nodes, each))
    cuts = list(map(on_the_clock, drawn.cuts, integers(on_clock(drawn.first))))
    return Plan(spec, drawn, np.eye(spec.nodes, dtype=np.int64)[requesters].ravel(), cuts)


def _overlaps(spec: LoopSpec, acceptance: float, job: Job) -> list[Plan]:
    """A point's first batch also has the lanes in which failures overlap."""
    return overlaps(spec, acceptance, job.rng(0)) if job.batch == 0 else []


class CycleTrial(MeasuringTrial):
    """Nodes are independent, so each goes through a fixed number of cycles, which may be biased."""

    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        super().__init__(job, plan_cycles(spec, acceptance, job), *_overlaps(spec, acceptance, job))
        self.draws_matter = acceptance < 1 or spec.trouble_rate > 0
        usual = not (job.experiment.speed or spec.lossy or spec.cables_fail)
        self.by_columns = job.batch > 0 and usual

    def tally(self, journals: Mapping[int, Journal]) -> Tally:
        usual = self.by_columns and not self.stopped
        proven = proven_claims(self.setting, self.plan, journals) if usual else None
        seen = Seen(*proven) if proven else self.seen(self.facts(journals))
        if seen.undrawn and self.draws_matter:
            return Tally(halted=UNDRAWN)
        groups: list[tallies.Pick] = [slice(None)]
        if not self.spec.alike:
            groups = [
                np.flatnonzero(self.plan.requesters == node) for node in range(self.spec.nodes)
            ]
        plain_share = self.job.bias.get("plain", 1.0)
        tally = tallies.by_cycle(seen.history, self.plan.draws, plain_share, groups, self.outage)
        tally.longest_wait = seen.longest_wait / TICKS_PER_SECOND
        return tally


def mean_cycle(spec: LoopSpec) -> float:
    """Roughly, in seconds."""
    assert spec.lifetime
    return spec.lifetime.first_of_two() + spec.nodes * spec.delay + spec.repair_one.mean


class SpanTrial(MeasuringTrial):
    """Nodes depend on each other, so only lanes are independent: tally a span after a warm-up."""

    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        cycle, rng = mean_cycle(spec), job.rng()
        last = (WARM_UP_CYCLES + SPAN_CYCLES) * cycle
        plan = plan_until(spec, 1.0, rng, job.lanes, last)
        if spec.cables_fail:
            plan.cuts = list(
                map(on_the_clock, plain_histories(spec, np.full(job.lanes, last), rng))
            )
        super().__init__(job, plan, *_overlaps(spec, 1.0, job))
        self.begin = ticks(WARM_UP_CYCLES * cycle)
        self.end: int = ticks(last)

    def tally(self, journals: Mapping[int, Journal]) -> Tally:
        history = self.seen(self.facts(journals)).history
        return tallies.by_span(history, self.begin, self.end, self.spec.alike, self.outage)
