"""A script's one lane: its actions, its audit, its timeline and its expectations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from loopbed_core.errors import InputError
from loopbed_core.limits import TRACE_EVENTS
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.script import Step
from loopbed_core.models.loop.wire import OFFLINE, Action, LoopSetup
from loopbed_core.tally import Tally
from loopbed_core.units import ticks
from loopbed_node.hosting.contract import Journal
from loopbed_orchestrator.campaign.experiment import Job, Outage, Outcome, TraceEvent
from loopbed_orchestrator.models.loop.audit.auditor import audited, violated
from loopbed_orchestrator.models.loop.audit.fault_log import Done, FaultLog
from loopbed_orchestrator.models.loop.cuts import as_steps
from loopbed_orchestrator.models.loop.injection.cables import plain_histories
from loopbed_orchestrator.models.loop.injection.plan import on_the_clock, plan_until
from loopbed_orchestrator.models.loop.scripts import timeline
from loopbed_orchestrator.models.loop.scripts.faults import Faults
from loopbed_orchestrator.models.loop.scripts.timeline import check
from loopbed_orchestrator.models.loop.trial import LoopTrial, action_event

_MOST_ROUTES = 2_000_000
_ENDS = {"crash": "restart", "pause": "resume", "isolate": "rejoin"}


def _random_cuts(spec: LoopSpec, job: Job) -> list[Step]:
    """Of the cables that the script leaves alone."""
    if not spec.cables_fail:
        return []
    [history] = plain_histories(spec, np.array([spec.until]), job.rng(2))
    scripted = {tuple(sorted(s.nodes)) for s in spec.script if s.action in ("cut", "heal")}
    steps = as_steps(spec.network, on_the_clock(history))
    return [step for step in steps if step.nodes not in scripted and step.at <= (spec.until or 0)]


class ScriptTrial(LoopTrial):
    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        assert spec.until
        cuts = Counter(step.nodes for step in spec.script if step.action in ("fail", "restart"))
        spare, p = max(cuts.values(), default=0), 1.0 if spec.coupled else acceptance
        super().__init__(job, plan_until(spec, p, job.rng(), 1, spec.until, spare))
        self.end: int = ticks(spec.until)
        self.actions: list[Action] = []
        log, faults, routes = FaultLog(spec.network), Faults(spec.network), 0
        self.setting, self.steps = replace(self.setting, faults=log), log.steps
        for step in sorted(
            [*_random_cuts(spec, job), *spec.script], key=lambda step: ticks(step.at)
        ):
            at, futile = ticks(step.at), faults.futile(step)
            told = [] if futile else faults.apply(step, at)
            log.add(Done(at, step, futile), faults.links, faults.lossy)
            self.actions += told
            routes += spec.nodes * sum(action.do == "routes" for action in told)
            if routes > _MOST_ROUTES:
                limit = f"the limit of {_MOST_ROUTES:,} changed routes"
                raise InputError(f"script: passes {limit}; use fewer steps or fewer nodes")
        self.quiet_rounds += len(self.steps)

    def setup(self, nodes: Sequence[int]) -> LoopSetup:
        setup = super().setup(nodes)
        setup.script = [action for action in self.actions if action.node in setup.routes]
        return setup

    def announced(self) -> list[TraceEvent]:
        return [action_event(at, step) for at, step, futile in self.steps if not futile]

    def outages(self) -> list[Outage]:
        found: list[Outage] = []
        latest: dict[int, Outage] = {}
        for at, step, futile in self.steps:
            node, outage = step.nodes[0], latest.get(step.nodes[0])
            if futile:
                continue
            crash_in_pause = outage and (outage.kind, step.action) == ("pause", "restart")
            if outage and (step.action == _ENDS[outage.kind] or crash_in_pause):
                latest.pop(node).end = at
            elif not outage and step.action in _ENDS:
                latest[node] = Outage(node, step.action, at)
                found.append(latest[node])
        return found

    def setup_after(self, crash: Outage, journal: Journal) -> LoopSetup:
        setup = self.setup([crash.node])
        own = setup.script
        begin = next(i for i, a in enumerate(own) if a.do == "crash" and a.at == crash.start)
        setup.script = [a for a in own[:begin] if a.do in ("busy", "free")][-1:] + own[begin:]
        setup.start = crash.start
        [facts] = self.facts({crash.node: journal})
        setup.request = facts.life_at(crash.node, crash.start).number
        return setup

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        for log in journals.values():  # a new process reports its node's crash again
            twice = {
                i for i, (a, b) in enumerate(pairwise(log.states), 1) if a[2] == b[2] == OFFLINE
            }
            log.states = [row for i, row in enumerate(log.states) if i not in twice]
        [facts], slack = self.facts(journals), self.slack(journals)
        finding = audited(facts).finding
        tally = violated(self.spec, facts, finding) if finding else Tally()
        tally.cycles = sum(life.first <= self.end for own in facts.lives.values() for life in own)
        tally.expectations = [check(e, journals, self.end, slack) for e in self.spec.expect]
        tally.timeline = timeline.tell(facts, self.end + slack.at(self.end))
        events = [
            e for e in self.trace(journals) if ticks(e["at"]) <= self.end + slack.at(self.end)
        ]
        events = self.announced() + events
        return Outcome(tally, sorted(events, key=lambda event: event["at"])[:TRACE_EVENTS])
