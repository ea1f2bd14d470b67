"""A script's one lane: its actions, its invariants, its timeline and its expectations."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from loopbed_core.errors import InputError
from loopbed_core.models.loop import LoopSpec
from loopbed_core.models.loop_script import Step
from loopbed_core.models.loop_wire import OFFLINE, Action, LoopSetup, event_limit
from loopbed_core.tally import Tally, Violation
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_node.hosting import Journal
from loopbed_orchestrator import trace
from loopbed_orchestrator.experiment import Job, Outage, Outcome, TraceEvent
from loopbed_orchestrator.models.loop import invariants, timeline
from loopbed_orchestrator.models.loop.history import HEALTHY, History
from loopbed_orchestrator.models.loop.plan import plan_until
from loopbed_orchestrator.models.loop.trials import LoopTrial
from loopbed_orchestrator.models.loop.world import World

_MOST_ROUTES = 2_000_000
_ENDS = {"crash": "restart", "pause": "resume", "isolate": "rejoin"}


def action_event(at: int, step: Step) -> TraceEvent:
    what = {"action": step.action, "nodes": sorted(step.nodes)}
    return {"at": at / TICKS_PER_SECOND, "event": "action"} | what


class ScriptTrial(LoopTrial):
    def __init__(self, spec: LoopSpec, acceptance: float, job: Job) -> None:
        assert spec.until
        cuts = Counter(step.nodes for step in spec.script if step.action in ("fail", "restart"))
        spare, p = max(cuts.values(), default=0), 1.0 if spec.coupled else acceptance
        super().__init__(job, plan_until(spec, p, job.rng(), 1, spec.until, spare))
        self.end: int = ticks(spec.until)
        self.slips = []
        self.actions: list[Action] = []
        self.steps: list[timeline.Done] = []
        #: The spans of time in which a message could be lost.
        self.lossy: list[list[float]] = []
        world, routes = World(spec.network), 0
        for step in sorted(spec.script, key=lambda step: ticks(step.at)):
            at, futile, was_lossy = ticks(step.at), world.futile(step), world.lossy
            self.steps.append(timeline.Done(at, step, futile))
            told = [] if futile else world.apply(step, at)
            self.actions += told
            routes += spec.nodes * sum(action.do == "routes" for action in told)
            if routes > _MOST_ROUTES:
                limit = f"the limit of {_MOST_ROUTES:,} changed routes"
                raise InputError(f"script: passes {limit}; use fewer steps or fewer nodes")
            if world.lossy and not was_lossy:
                self.lossy.append([at, math.inf])
            elif was_lossy and not world.lossy:
                self.lossy[-1][1] = at
        self.most_rounds += event_limit(spec.nodes, len(self.actions))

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
        setup.request = sum(row[2] == "healthy" for row in self._lives(crash.node, journal))
        return setup

    def _lives(self, node: int, journal: Journal) -> list[tuple[int, int, str]]:
        """The node's states without its pauses, which leave no mark on its cycles."""
        returns = [a.do for a in self.actions if a.node == node and a.do in ("restart", "resume")]
        rows: list[tuple[int, int, str]] = []
        for row in journal.states:
            if rows and rows[-1][2] == row[2] == OFFLINE:
                continue
            back = bool(rows and returns and rows[-1][2] == OFFLINE) and returns.pop(0)
            if back == "resume" and row[2] == (rows[-2][2] if len(rows) > 1 else "healthy"):
                rows.pop()
            else:
                rows.append(row)
        return rows

    def _violation(self, journals: Mapping[int, Journal]) -> Violation | None:
        lives = {node: Journal(self._lives(node, log), log.sent) for node, log in journals.items()}
        history = History(lives, 1)
        hit = [action.node for action in self.actions if action.do in ("crash", "pause")]
        offline = np.array([history.name(row) == OFFLINE for row in range(len(history.code))])
        offline &= np.isin(history.node, hit)
        excused = offline | (np.roll(offline, 1) & (history.code == HEALTHY))
        silent = invariants.timed_out(history, self.timeout) & self.exact
        for row in np.flatnonzero(silent):
            at = history.at[row]
            silent[row] = not any(a <= at and at - self.timeout <= b for a, b in self.lossy)
        return (
            invariants.illegal_transition(history, excused)
            or self.unsafe(history, lives)
            or invariants.unanswered(history, silent)
        )

    def audit(self, journals: Mapping[int, Journal]) -> Outcome:
        slack = timeline.Slack(0, [])
        for log in journals.values():  # a new process reports its node's crash again
            twice = {
                i for i, (a, b) in enumerate(pairwise(log.states), 1) if a[2] == b[2] == OFFLINE
            }
            log.states = [row for i, row in enumerate(log.states) if i not in twice]
        if speed := self.job.experiment.speed:
            slack = timeline.Slack.measured(journals, speed, self.slips)
        violation = self._violation(journals)
        tally = Tally(
            cycles=sum(
                row[2] == "asking" for n, j in journals.items() for row in self._lives(n, j)
            ),
            violations=[violation] if violation else [],
            expectations=[timeline.check(e, journals, self.end, slack) for e in self.spec.expect],
            timeline=timeline.tell(self.steps, journals, self.end, slack),
        )
        events = [
            e for e in trace.first_lane(journals) if ticks(e["at"]) <= self.end + slack.at(self.end)
        ]
        events = self.announced() + events
        return Outcome(tally, sorted(events, key=lambda event: event["at"])[: trace.MOST_EVENTS])
