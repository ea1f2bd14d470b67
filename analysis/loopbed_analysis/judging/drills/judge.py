"""Turns drills into a point's result. Faster than promised is no fault."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import get_args

from loopbed_analysis.judging.drills import findings, hangs
from loopbed_analysis.judging.drills.bounds import Span
from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.judging.drills.weighing import Weighing
from loopbed_analysis.judging.points import unjudged
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.result import MeasureResult, Outages, PointResult, Stopped, Verdict, worst
from loopbed_core.drills import Drill, DrillKind, Evidence
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.tally import Violation


def _enter(measure: MeasureResult, found: Span | None, verdict: Verdict | None) -> None:
    if found:
        measure.measured, measure.low, measure.high = found
    measure.verdict = verdict


def _outages(spec: ServiceSpec, drills: Sequence[Drill]) -> Iterator[Outages]:
    groups: dict[tuple[int, str, str], list[Drill]] = defaultdict(list)
    for each in drills:
        name = spec.tier_of[each.fail].name if each.kind in ("single", "pair") else each.fail
        groups[get_args(DrillKind).index(each.kind), name, each.fault].append(each)
    for (_, name, fault), own in sorted(groups.items()):
        costs = [each.cost for each in own if not each.hang]
        mean, most = (fmean(costs), max(costs)) if costs else (None, None)
        yield Outages(own[0].kind, name, fault, len(own), mean, most, len(own) - len(costs))


class DrillJudge:
    def __init__(
        self, spec: ServiceSpec, prediction: Prediction, every: float, tolerance: float
    ) -> None:
        self.spec, self.every, self.tolerance = spec, every, tolerance
        self.predicted, self.flows = Judge(spec.own_measures, prediction), Flows(spec)

    def _failover(self, tier: Tier, drills: Sequence[Drill]) -> Failover:
        return Failover.of(tier, drills, self.every, self.tolerance)

    def look(self, tier: Tier, drills: Sequence[Drill]) -> Verdict:
        """A tier's verdict. Each look is a chance to err, so there are few."""
        failover = self._failover(tier, drills)
        return "differs" if hangs.too_often(failover) else failover.verdict

    def is_broken(self, drills: Sequence[Drill]) -> bool:
        """Whether the run differs already, with no need of a look."""
        return any(each.problem for each in drills) or any(hangs.excesses(self.spec, drills))

    def _measure(self, point: PointResult, weighing: Weighing) -> None:
        measures, found = point.measures, weighing.unavailability
        for each in weighing.failovers:
            name = each.tier.name
            _enter(measures[f"failover.{name}"], each.found, each.verdict)
            _enter(measures[f"downtime_failover.{name}"], weighing.parts.get(name), None)
        if not found:
            return
        limit = weighing.allowed * (1 + self.tolerance)
        verdict: Verdict = "differs" if found.low > limit else "inconclusive"
        all_agree = all(each.verdict == "agrees" for each in weighing.failovers)
        all_timed = all(each.found for each in weighing.failovers)
        if (found.high <= limit and all_timed) or (all_agree and not weighing.added):
            verdict = "agrees"
        _enter(measures["unavailability"], found, verdict)
        up = Span(1 - found.value, 1 - found.high, 1 - found.low)
        _enter(measures["availability"], up, verdict)
        proven = {"proven_unavailability": MeasureResult("1", measured=weighing.proven())}
        first = {name: measures[name] for name in ("availability", "unavailability")}
        point.measures = first | proven | measures

    def judged(
        self, evidence: Evidence, stopped: Stopped | None
    ) -> tuple[PointResult, list[Violation]]:
        drills, point = evidence.drills, unjudged(self.predicted, {})
        failovers = [self._failover(t, drills) for t in self.spec.tiers if t.spares and t.drill]
        excesses = list(hangs.excesses(self.spec, drills, failovers))
        weighing = Weighing(self.flows, failovers, excesses)
        self._measure(point, weighing)
        broken = {findings.of_problem(each): "recovery" for each in drills if each.problem}
        broken |= {findings.of_excess(e, self.flows): "hang" for e in excesses if not e.allowed}
        found = [*broken, *(findings.of_excess(e, self.flows) for e in excesses if e.allowed)]
        found += [findings.of_slow(each) for each in failovers if each.verdict == "differs"]
        verdicts = [each.verdict for each in point.measures.values()]
        verdicts.append("differs" if found else "inconclusive" if evidence.missing else "agrees")
        if evidence.halted in ("noise", "lateness") or (evidence.halted and not found):
            verdicts, broken, found = ["inconclusive"], {}, []
            for measure in point.measures.values():
                measure.verdict = measure.verdict and "inconclusive"
        point.drills, point.cycles, point.verdict = list(drills), len(drills), worst(verdicts)
        point.outages = list(_outages(self.spec, drills))
        point.stopped = "violation" if broken and stopped else evidence.halted or stopped
        notes = found + [evidence.cause] * bool(evidence.halted)
        if trusted := drills and evidence.halted not in ("noise", "lateness"):
            open_first = sorted(failovers, key=lambda each: each.verdict != "inconclusive")
            notes += [note for each in open_first for note in findings.on_failover(each)]
        if evidence.missing and not found and not evidence.halted:
            advice = "; try a longer --budget" * (stopped == "budget")
            undone = f"not done: {', '.join(evidence.missing)}{advice}"
            notes.insert(sum(each.verdict == "inconclusive" for each in failovers), undone)
        notes += evidence.notes
        if trusted:
            notes += findings.on_others(self.spec, drills, self.every)
            notes += findings.on_proof(weighing)
        point.notes = notes + point.notes
        return point, [Violation(rule, message, point=0) for message, rule in broken.items()]
