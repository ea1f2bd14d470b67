"""A user's nodes against our own, cycle by cycle on the same draws: young, or over a long life."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import UP
from loopbed_core.tally import Ratio, Tally
from loopbed_core.units import ticks
from loopbed_core.wire.protocol import KINDS
from loopbed_node.hosting.contract import Journal, Stage
from loopbed_node.models.loop.lane import LoopLane
from loopbed_node.models.loop.machine import LoopMachine
from loopbed_orchestrator.campaign.experiment import Job
from loopbed_orchestrator.models.loop.audit.auditor import violated
from loopbed_orchestrator.models.loop.audit.facts import Facts
from loopbed_orchestrator.models.loop.audit.fault_log import NEVER
from loopbed_orchestrator.models.loop.audit.invariants import Breach
from loopbed_orchestrator.models.loop.audit.service import true_states
from loopbed_orchestrator.models.loop.audit.setting import span
from loopbed_orchestrator.models.loop.injection.hops import Flags, Ints
from loopbed_orchestrator.models.loop.injection.plan import Plan
from loopbed_orchestrator.models.loop.measuring.history import HEALTHY, History
from loopbed_orchestrator.models.loop.measuring.tallies import Units, weighted_cycles
from loopbed_orchestrator.models.loop.measuring.trials import UNDRAWN, MeasuringTrial, plan_cycles


class PairedTrial(MeasuringTrial):
    """Its sums are of what the nodes did worse than ours. It also names the cycle that shows it."""

    def __init__(
        self, acceptance: float, job: Job, *plans: Plan, groups: Sequence[Flags] = ()
    ) -> None:
        """Each of the `groups` is some cycles to compare, but for those that meet a cut."""
        super().__init__(job, *plans)
        spec, self.groups = self.spec, groups
        by_number = acceptance < 1 or spec.trouble_rate > 0 or spec.lossy
        self.draws_matter = by_number and not spec.coupled

    def tally(self, journals: Mapping[int, Journal]) -> Tally:
        seen = self.seen(self.facts(journals))
        if self.draws_matter and (seen.undrawn or self._renumbered(journals)):
            return Tally(halted=UNDRAWN)
        plan, histories = self.plan, (seen.history, self.seen(self._with_our_nodes()).history)
        theirs, ours = (weighted_cycles(each, plan.draws) for each in histories)
        age, met_no_cut = plan.ages, np.ones(len(plan.requesters), bool)
        for history in histories if self.groups and plan.cuts else ():
            met_no_cut[_cycles_with_cuts(history, plan)] = False
        groups = [each & met_no_cut for each in self.groups] or [met_no_cut]
        tally = Tally(groups=[_excess(theirs, ours, np.flatnonzero(each)) for each in groups])
        excess = (theirs.down - ours.down) * np.any(groups, axis=0)
        if excess.max() > 1e-9 * ours.down.sum():
            # The earliest of the dear ones needs the shortest script.
            dear = np.flatnonzero(excess >= excess.max() / 10)
            cycle = dear[np.argmin(age[dear])]
            downs = [each.down[cycle] / self.plan.draws.weight[cycle] for each in (theirs, ours)]
            shown = self._shown(journals, int(cycle), int(age[cycle]), *downs)
            tally.exhibit, tally.suspects = shown.violations[0], shown.suspects
            tally.excess = float(downs[0] - downs[1])
        return tally

    def _with_our_nodes(self) -> Iterator[Facts]:
        """Runs the lanes that count once more."""
        journals, lanes = (
            {node: Journal() for node in range(1, self.spec.nodes + 1)},
            self.plan.lanes,
        )
        setup, kinds = self.setup(list(journals)), KINDS - {"request"}
        stage = Stage(setup, self.setting.delay, LoopMachine, journals, kinds)
        for number in range(lanes):
            lane = LoopLane(stage, number, False)
            while not lane.run(math.inf):
                pass
        return self.facts(journals, dict.fromkeys(range(lanes), NEVER))

    def _renumbered(self, journals: Mapping[int, Journal]) -> bool:
        """Whether a node began two cycles with one number, and so met the same draws twice."""
        for node, log in journals.items():
            failures = {(lane, at) for lane, at, state in log.states if state == "asking"}
            first_use: dict[tuple[int, int], int] = {}
            for lane, at, _, message in log.sent:
                if (message.kind, message.origin) != ("request", node) or (
                    lane,
                    at,
                ) not in failures:
                    continue
                if at > first_use.setdefault((lane, message.request), at) + self.setting.patience:
                    return True
        return False

    def _shown(
        self, journals: Mapping[int, Journal], cycle: int, age: int, theirs: float, ours: float
    ) -> Tally:
        instance = int(np.searchsorted(self.plan.offsets, cycle, side="right")) - 1
        lane, node = instance // self.spec.nodes, instance % self.spec.nodes + 1
        [facts] = self.facts(journals, {lane: self.stopped.get(lane, NEVER)})
        down = f"was down for {span(ticks(theirs))}, and loopbed's own for {span(ticks(ours))}"
        message = f"on one of the same failures, node {node} {down}"
        finding = Breach(_last_fall(facts, node, age), "age", node, node, message)
        return violated(self.spec, facts, finding)


def young_lives(spec: LoopSpec, acceptance: float, job: Job) -> PairedTrial:
    return PairedTrial(acceptance, job, plan_cycles(spec, 1.0 if spec.coupled else acceptance, job))


def _cycles_with_cuts(history: History, plan: Plan) -> Ints:
    """Those in which a cable is down between the failure and the end of the repair.

    The two kinds of node drift apart in time, and so meet different cuts.
    """
    met = []
    for lane, cuts in enumerate(plan.cuts):
        rows = np.flatnonzero((history.lane == lane) & (history.code != HEALTHY) & ~history.is_last)
        times = np.array([at for at, _, _ in cuts], float)
        is_cut = np.array([False, *(cut != 0 for _, _, cut in cuts)])
        before = np.searchsorted(times, history.at[rows].astype(float))
        after = np.searchsorted(times, history.left[rows].astype(float), "right")
        met.append((history.cycle - history.instance)[rows[is_cut[before] | (after > before)]])
    return np.concatenate(met)


def _excess(theirs: Units, ours: Units, cycles: Ints) -> dict[str, Ratio]:
    length = ours.stay[:, cycles].sum(axis=0)
    return {
        "unavailability": Ratio.of((theirs.down - ours.down)[cycles], length),
        "failure_rate": Ratio.of((theirs.failures - ours.failures)[cycles], length),
        "reply_time": Ratio.of((theirs.waiting - ours.waiting)[cycles], ours.answers[cycles]),
    }


def _last_fall(facts: Facts, node: int, age: int) -> float:
    """When the node last entered a down state in that life."""
    life = facts.lives[node][age]
    falls = (at for _, at, state in true_states(facts, node) if state not in UP and at < life.end)
    return max(falls, default=life.hurt)
