"""The orchestrator's side of a loop's batch: deals out its draws, and has each lane audited."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from msgspec import structs

from loopbed_core.limits import TRACE_EVENTS
from loopbed_core.models.loop.script import Step
from loopbed_core.models.loop.wire import Cycle, LoopSetup, event_limit
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_node.hosting.contract import Journal
from loopbed_node.hosting.failures import Endless, MachineFailure
from loopbed_orchestrator.campaign import trace
from loopbed_orchestrator.campaign.columns import into_rows
from loopbed_orchestrator.campaign.experiment import Job, Outcome, TraceEvent, Trial
from loopbed_orchestrator.models.loop.audit.auditor import audited, facts_of, violated
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.fault_log import NEVER
from loopbed_orchestrator.models.loop.audit.invariants import Breach
from loopbed_orchestrator.models.loop.audit.setting import Setting, Slack, patience
from loopbed_orchestrator.models.loop.audit.suspects import suspects
from loopbed_orchestrator.models.loop.cuts import as_steps, fault_log_of, reroutes
from loopbed_orchestrator.models.loop.injection.plan import Plan, deal
from loopbed_orchestrator.models.loop.routes import routes_of


def action_event(at: int, step: Step) -> TraceEvent:
    what = {
        "action": step.action,
        "nodes": step.nodes if step.action == "lose" else sorted(step.nodes),
    }
    return {"at": at / TICKS_PER_SECOND, "event": "action"} | what


class LoopTrial(Trial):
    def __init__(self, job: Job, *plans: Plan) -> None:
        self.job, self.spec = job, (spec := plans[0].spec)
        self.cycles, lossy = deal(plans, job.rng(1))
        self.lanes, self.slips, delay = len(self.cycles), [], job.experiment.delay
        self.cuts = [own for plan in plans for own in plan.cuts or [[]] * plan.lanes]
        self.reroutes = [reroutes(spec.network, own) for own in self.cuts] if any(self.cuts) else []
        repair = max(spec.repair_one.mean, spec.repair_both.mean)
        limit = patience(spec, ticks(repair))
        self.setting = Setting(
            spec.network, spec.coupled, delay, spec.wait_ticks, limit, lossy, spec.perfect_links
        )
        work = sum(map(len, self.cycles[0])) + spec.nodes * len(spec.script)
        work += max(map(len, self.cuts))
        self.quiet_rounds = event_limit(spec.nodes, work) // 16
        #: For each lane that was stopped before it came to rest, the last instant that it ran.
        self.stopped: dict[int, int] = {}

    def setup(self, nodes: Sequence[int]) -> LoopSetup:
        every = routes_of(self.spec.network)
        routes = {node: every[node] for node in nodes}
        links = {node: frozenset(routes[node].via.values()) for node in nodes}
        spec, lossy = self.spec, self.setting.lossy
        setup = LoopSetup(spec.nodes, spec.coupled, links, routes, self.cycles, lossy=lossy)
        setup.reroutes = [[each for each in lane if each.node in routes] for lane in self.reroutes]
        return setup

    @cached_property
    def _asked(self) -> list[list[list[Cycle]]]:
        """The cycles as other nodes need them: only what answering a request depends on."""
        return [
            [[Cycle(0, 0, 0, 0, each.busy, each.trouble) for each in instance] for instance in lane]
            for lane in self.cycles
        ]

    def share(self, node: int, lanes: range) -> LoopSetup:
        setup, own = self.setup([node]), slice(lanes.start, lanes.stop)
        setup.cycles = [
            [*others[: node - 1], whole[node - 1], *others[node:]]
            for whole, others in zip(self.cycles[own], self._asked[own], strict=True)
        ]
        setup.reroutes = setup.reroutes[own]
        if lossy := setup.lossy:
            setup.lossy = structs.replace(lossy, fates=lossy.fates[own], spare=lossy.spare[own])
        return setup

    def forget(self, lanes: range) -> None:
        self.stopped = {lane: at for lane, at in self.stopped.items() if lane not in lanes}

    def slack(self, journals: Mapping[int, Journal]) -> Slack:
        speed = self.job.experiment.speed
        return Slack.measured(journals, speed, self.slips) if speed else Slack()

    def facts(
        self, journals: Mapping[int, Journal], horizons: Mapping[int, float] | None = None
    ) -> Iterator[Facts]:
        """Of these lanes up to these times; by default, of all that was run."""
        into_rows(journals)
        if horizons is None:
            end = NEVER if self.end is None else self.end
            horizons = {lane: self.stopped.get(lane, end) for lane in range(self.lanes)}
        setting = replace(self.setting, slack=self.slack(journals).at(NEVER))

        def setting_of(lane: int) -> Setting:
            cuts = self.cuts[lane]
            return replace(setting, faults=fault_log_of(setting.network, cuts)) if cuts else setting

        return facts_of(setting_of, self.cycles, journals, horizons)

    def trace(self, journals: Mapping[int, Journal]) -> list[TraceEvent]:
        """Of the first lane, with what became of each hop."""
        links, cuts = self.setting.links(0), self.cuts[0]
        events = trace.first_lane(journals, fate=links.fate if links else None)
        steps = zip(cuts, as_steps(self.spec.network, cuts), strict=True)
        events += [action_event(at, step) for (at, _, _), step in steps]
        return sorted(events, key=lambda event: event["at"])[:TRACE_EVENTS]

    def review(
        self, journals: Mapping[int, Journal], reached: Mapping[int, int]
    ) -> list[int] | None:
        going = []
        for facts in self.facts(journals, reached):
            if audited(facts).finding:
                self.stopped |= reached
                return None
            if self.end is None and _through(facts):
                self.stopped[facts.lane] = reached[facts.lane]
            else:
                going.append(facts.lane)
        return going

    def failed(self, failure: MachineFailure, journals: Mapping[int, Journal]) -> Outcome:
        outcome = super().failed(failure, journals)
        if isinstance(failure, Endless):
            return outcome
        lane = failure.lane if failure.lane in range(self.lanes) else 0
        assert lane is not None
        [facts] = self.facts(journals, {lane: NEVER})
        at: float | None = failure.at
        if at is None:  # then it was soon after the last that is known, or at the next failure
            known = [row[1] for log in facts.logs.values() for row in log.states]
            at = max(known, default=min(own[0].first for own in facts.lives.values()))
            at = min(at, NEVER if self.end is None else self.end) + self.setting.patience
        message = outcome.tally.violations[0].message
        finding = Breach(at, "machine", failure.node, failure.node, message)
        if failure.at is not None:
            return Outcome(violated(self.spec, facts, finding))
        outcome.tally.suspects = suspects(self.spec, facts, finding)
        return outcome


def _through(facts: Facts) -> bool:
    """Whether every node has been through its cycles, and has had the time to say so."""
    settled = facts.horizon - facts.setting.timeout - facts.setting.slack
    return all(
        any(life.number >= len(cycles) and life.start < settled for life in lives)
        for lives, cycles in zip(facts.lives.values(), facts.cycles, strict=True)
    )
