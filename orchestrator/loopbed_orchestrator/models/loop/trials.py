"""The two ways to measure a loop: whole independent cycles, or a span of time."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from loopbed_core.models.loop import LoopSpec
from loopbed_core.models.loop_wire import LoopSetup, event_limit
from loopbed_core.tally import Tally, Violation
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_node.hosting import Journal
from loopbed_orchestrator import trace
from loopbed_orchestrator.clock import on_clock
from loopbed_orchestrator.experiment import Job, Outcome, Trial
from loopbed_orchestrator.models.loop import invariants, tallies
from loopbed_orchestrator.models.loop.draws import draw
from loopbed_orchestrator.models.loop.history import History
from loopbed_orchestrator.models.loop.plan import Plan, plan_until
from loopbed_orchestrator.models.loop.routes import routes_of

WARM_UP_CYCLES, SPAN_CYCLES = 10, 30


class LoopTrial(Trial):
    def __init__(self, job: Job, plan: Plan) -> None:
        self.job, self.plan, self.spec = job, plan, plan.spec
        self.lanes, self.delay = job.lanes, job.experiment.delay
        self.timeout = 2 * self.spec.nodes * self.delay
        #: On the real clock, lateness and unequal clocks blur what must hold to the tick.
        self.exact = job.experiment.speed is None
        self.most_rounds = event_limit(self.spec.nodes, self.spec.nodes * int(plan.counts.max()))

    def setup(self, nodes: Sequence[int]) -> LoopSetup:
        every = routes_of(self.spec.network)
        routes = {node: every[node] for node in nodes}
        links = {node: frozenset(routes[node].via.values()) for node in nodes}
        return LoopSetup(self.spec.nodes, self.spec.coupled, links, routes, self.plan.cycles)

    def unsafe(self, history: History, journals: Mapping[int, Journal]) -> Violation | None:
        travel = self.delay if self.exact else -math.inf
        return invariants.time_running_backwards(history) or invariants.covered_without_helper(
            history, journals, travel
        )


class MeasuringTrial(LoopTrial):
    @abstractmethod
    def stalled(self, history: History) -> Violation | None: ...

    @abstractmethod
    def tally(self, history: History, outage: float) -> Tally:
        """`outage` is a long mean for one, for the bound when none is seen."""

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        history = History(journals, self.job.lanes)
        violation = invariants.illegal_transition(history) or self.unsafe(history, journals)
        if self.exact and not violation:
            violation = invariants.unanswered(
                history, invariants.timed_out(history, self.timeout)
            ) or invariants.up_with_no_processor(
                history, self.plan.by_row(self.plan.draws.gap, history)
            )
        violation = violation or self.stalled(history)
        repair = max(self.spec.repair_one.mean, self.spec.repair_both.mean)
        outage = self.timeout / TICKS_PER_SECOND + repair
        tally = Tally(violations=[violation]) if violation else self.tally(history, outage)
        return Outcome(tally, trace.first_lane(journals) if self.job.traced else [])


class CycleTrial(MeasuringTrial):
    """Nodes are independent, so each goes through a fixed number of cycles, which may be biased."""

    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        seats = job.lanes * spec.nodes
        self.each = job.experiment.cycles_per_lane // spec.nodes
        drawn = draw(spec, acceptance, job.bias, job.rng(), seats * self.each)
        super().__init__(job, Plan(spec, drawn, np.full(seats, self.each)))

    def stalled(self, history: History) -> Violation | None:
        return invariants.unfinished(history, self.each)

    def tally(self, history: History, outage: float) -> Tally:
        groups: list[tallies.Pick] = [slice(None)]
        if not self.spec.network.uniform:
            groups = [np.flatnonzero(self.plan.askers == node) for node in range(self.spec.nodes)]
        drawn, plain_share = self.plan.draws, self.job.bias.get("plain", 1.0)
        first = on_clock(drawn.first) / TICKS_PER_SECOND
        return tallies.by_cycle(history, drawn, first, plain_share, groups, outage)


class SpanTrial(MeasuringTrial):
    """Nodes depend on each other, so only lanes are independent: tally a span after a warm-up."""

    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        assert spec.lifetime
        cycle = spec.lifetime.first_of_two() + spec.nodes * spec.delay + spec.repair_one.mean
        last = (WARM_UP_CYCLES + SPAN_CYCLES) * cycle
        super().__init__(job, plan_until(spec, 1.0, job.rng(), job.lanes, last))
        self.begin = ticks(WARM_UP_CYCLES * cycle)
        self.end: int = ticks(last)

    def stalled(self, history: History) -> Violation | None:
        drawn = self.plan.draws
        repair = self.plan.by_row(np.maximum(drawn.repair_one, drawn.repair_both), history)
        return (
            invariants.overstayed(history, self.end - repair - self.timeout) if self.exact else None
        )

    def tally(self, history: History, outage: float) -> Tally:
        return tallies.by_span(history, self.begin, self.end, self.spec.network.uniform, outage)
