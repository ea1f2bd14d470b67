"""Turns drills into a point's result. Faster than promised is no fault."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import get_args

from msgspec import structs

from loopbed_analysis.judging.drills import data_loss, doubts, effort, findings, hangs
from loopbed_analysis.judging.drills.background import is_noisy
from loopbed_analysis.judging.drills.bounds import Span
from loopbed_analysis.judging.drills.deploys import DeployRule, Rounds
from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.judging.drills.terms import Terms
from loopbed_analysis.judging.drills.weighing import Weighing
from loopbed_analysis.judging.points import unjudged
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.result import MeasureResult, Outages, PointResult, Stopped, Verdict, worst
from loopbed_core.drills import Drill, DrillKind, Evidence, Latency
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.tally import Violation

_REMEDIES = {
    "noise": (
        "a longer probe `timeout`, a `ready` or `settle` that outlasts a return, "
        "or a higher `background`"
    ),
    "lateness": "or a longer `every` for the probe",
}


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


def _unseen(reached: float, what: str) -> str:
    share = f"under {findings.percent(reached)}" if reached < 1 else "100%"
    return f"a flaw in {share} of {what} could have gone unseen"


def _caveats(failovers: Sequence[Failover], deploys: Sequence[Rounds]) -> Iterator[str]:
    for each in filter(doubts.never_failed, failovers):
        yield (
            f"but the probe was never seen to fail, so it may not depend on {each.tier.name} "
            "(`blackout: true` would tell)"
        )
    if any(each.terms.own_deploy and not any(each.failed) for each in deploys):
        yield "but no deploy cost anything, and loopbed cannot see what your `deploy` does"
    if failovers:
        reached = max(map(effort.reached, failovers))
        whose = "the leader's " if all(f.tier.name in f.terms.aimed for f in failovers) else ""
        yield _unseen(reached, f"{whose}failovers")
    if deploys:
        yield _unseen(max(each.reached for each in deploys), "deploys")


def _untrusted(point: PointResult, evidence: Evidence) -> PointResult:
    """The result of a run whose probes were disturbed."""
    for measure in point.measures.values():
        measure.verdict = measure.verdict and "inconclusive"
    point.verdict, point.stopped = "inconclusive", evidence.halted or None
    remedy = f"try fewer --copies, {_REMEDIES[evidence.halted]}"
    cause = f"{evidence.cause}, so no outage can be trusted: {remedy}"
    point.notes = [cause, *evidence.notes, *point.notes]
    return point


class DrillJudge:
    def __init__(self, spec: ServiceSpec, prediction: Prediction, terms: Terms) -> None:
        self.spec, self.terms = spec, terms
        self.predicted, self.flows = Judge(spec.own_measures, prediction), Flows(spec)
        self.tiers = [tier for tier in spec.tiers if tier.spares and tier.drill]
        self.deploys = DeployRule(terms)

    def _rounds(self, evidence: Evidence) -> list[Rounds]:
        return [Rounds(t, evidence, self.terms) for t in self.spec.tiers if t.deploys and t.drill]

    def _failover(self, tier: Tier, evidence: Evidence) -> Failover:
        return Failover(tier, evidence, self.terms, len(self.tiers))

    def _doubts(self, failover: Failover, *, last: bool) -> list[str]:
        found = [doubts.of_landing(failover, last=True), *doubts.of_chance(failover)]
        if not (last and self.terms.may_fall_short):
            found.append(doubts.of_resolution(failover))
        return [each for each in found if each]

    def look(self, tier: Tier, evidence: Evidence, *, last: bool = False) -> Verdict:
        """A tier's verdict. Each look is a chance to err, so there are few."""
        failover = self._failover(tier, evidence)
        doubted = failover.verdict == "agrees" and self._doubts(failover, last=last)
        return "inconclusive" if doubted else failover.verdict

    def is_futile(self, tier: Tier, evidence: Evidence) -> bool:
        """Whether more drills of the tier are of no use, since nothing shows that they land."""
        failover = self._failover(tier, evidence)
        return bool(doubts.of_landing(failover, last=not effort.shortfall(failover)))

    def next_batch(self, tier: Tier, evidence: Evidence) -> effort.Batch:
        return effort.next_batch(self._failover(tier, evidence))

    def is_short(self, tier: Tier, evidence: Evidence) -> bool:
        """Whether the tier has yet to reach its resolution."""
        return bool(effort.shortfall(self._failover(tier, evidence)))

    def is_settled(self, evidence: Evidence) -> bool:
        """Whether the run can stop, by the tests that may be looked at after every drill."""
        failovers = [self._failover(tier, evidence) for tier in self.tiers]
        return (
            any(each.problem for each in evidence.drills)
            or any(data_loss.violations(self.spec, evidence.drills, self.terms.every))
            or any(hangs.excesses(self.spec, evidence.drills, failovers))
            or any(each.breaks_zero for each in self._rounds(evidence))
            or is_noisy(evidence.background, self.terms, 0.9999)
        )

    def _measure(self, point: PointResult, weighing: Weighing) -> None:
        measures, found = point.measures, weighing.unavailability
        for each in weighing.series:
            _enter(measures[each.measure], each.found, each.verdict)
            _enter(measures[name := f"downtime_{each.measure}"], weighing.parts.get(name), None)
        point.resolution = {each.tier.name: effort.reached(each) for each in weighing.failovers}
        for rounds in weighing.deploys:
            point.resolution[rounds.measure] = rounds.reached
            point.resolution.setdefault(rounds.tier.name, rounds.reached)
        if not found:
            return
        limit = weighing.allowed * (1 + self.terms.tolerance)
        verdict: Verdict = "differs" if found.low > limit else "inconclusive"
        all_agree = all(each.verdict == "agrees" for each in weighing.series)
        all_timed = all(each.found for each in weighing.series)
        if (found.high <= limit and all_timed) or (all_agree and not weighing.added):
            verdict = "agrees"
        _enter(measures["unavailability"], found, verdict)
        up = Span(1 - found.value, 1 - found.high, 1 - found.low)
        _enter(measures["availability"], up, verdict)
        first = {name: measures[name] for name in ("availability", "unavailability")}
        point.measures = first | {"proven_unavailability": MeasureResult("1")} | measures

    def _reasons_to_wait(
        self, point: PointResult, evidence: Evidence, weighing: Weighing
    ) -> Iterator[str]:
        """Why the run does not agree, the gravest first. No figure agrees that rests on a doubt."""
        blind, failovers = doubts.of_probe(evidence.drills), weighing.failovers
        doubted = {f"failover.{name}": [doubt] for name, doubt in blind.items()}
        for series in weighing.series:
            if series.tier.name not in blind and series.drawn and series.verdict != "differs":
                doubted[series.measure] = (
                    list(doubts.of_rounds(series))
                    if isinstance(series, Rounds)
                    else self._doubts(series, last=True)
                )
        for measure, own in doubted.items():
            for name in ("availability", "unavailability", measure) if own else ():
                if name in point.measures and point.measures[name].verdict == "agrees":
                    point.measures[name].verdict = "inconclusive"
            yield from own
        for each in failovers:
            if each.verdict == "inconclusive" and each.timed:
                yield from findings.on_promise(each)

    def judged(
        self, evidence: Evidence, stopped: Stopped | None
    ) -> tuple[PointResult, list[Violation]]:
        drills, point = evidence.drills, unjudged(self.predicted, {})
        point.drills, point.cycles = list(drills), len(drills)
        point.outages, point.background = list(_outages(self.spec, drills)), evidence.background
        failovers = [self._failover(tier, evidence) for tier in self.tiers]
        excesses = list(hangs.excesses(self.spec, drills, failovers))
        weighing = Weighing(self.flows, failovers, deploys := self._rounds(evidence), excesses)
        self._measure(point, weighing)
        point.measures |= data_loss.measures(self.spec, drills, self.terms.every)
        point.latency = Latency.of(evidence.quiet)
        lost = data_loss.violations(self.spec, drills, self.terms.every)
        broken = dict.fromkeys(lost, "data_loss")
        if is_noisy(evidence.background, self.terms) and evidence.halted != "lateness":
            noise = findings.on_background(evidence.background, self.terms.background)
            evidence = structs.replace(evidence, halted="noise", cause=noise)
        if evidence.halted in _REMEDIES and not broken:  # a write is lost however noisy it is
            return _untrusted(point, evidence), []

        broken |= {findings.of_problem(each): "recovery" for each in drills if each.problem}
        broken |= {findings.of_excess(e, self.flows): "hang" for e in excesses if not e.allowed}
        found = [*broken, *(findings.of_excess(e, self.flows) for e in excesses if e.allowed)]
        found += [findings.of_slow(each) for each in failovers if each.verdict == "differs"]
        found += [each.finding() for each in deploys if each.verdict == "differs"]
        waiting = list(self._reasons_to_wait(point, evidence, weighing))
        if evidence.halted:
            waiting.insert(0, evidence.cause)
        elif evidence.missing:
            advice = "; try a longer --budget" if stopped == "budget" else ""
            waiting.append(f"not done: {', '.join(evidence.missing)}{advice}")
        verdicts = [each.verdict for each in point.measures.values()]
        verdicts.append("differs" if found else "inconclusive" if waiting else "agrees")
        point.verdict = "inconclusive" if evidence.halted and not found else worst(verdicts)
        point.stopped = "violation" if broken and stopped else evidence.halted or stopped
        if point.verdict == "agrees":
            point.caveats = [
                *filter(None, [data_loss.count(self.spec, drills)]),
                *_caveats(failovers, deploys),
            ]
            if "proven_unavailability" in point.measures:
                point.measures["proven_unavailability"].measured = weighing.proven()
        # Once the run differs, what it has left open is of no interest.
        reasons = [*found, evidence.cause] if found else waiting
        remarks = self._remarks(evidence, weighing, point.verdict == "agrees")
        point.notes = [*filter(None, reasons), *remarks, *point.notes]
        return point, [Violation(rule, message, point=0) for message, rule in broken.items()]

    def _remarks(self, evidence: Evidence, weighing: Weighing, agrees: bool) -> Iterator[str]:
        for each in weighing.failovers:
            if each.verdict == "differs":
                yield from findings.on_promise(each)
            elif each.verdict == "agrees":
                yield from findings.of_lingering(each)
            yield from findings.on_sight(each)
            for fault in doubts.free_faults(each) if agrees else []:
                yield (
                    f"no drill of {each.tier.name} by {fault} cost anything: "
                    "check that the probe would notice that fault"
                )
        for rounds in weighing.deploys:
            yield from rounds.remarks()
        if evidence.background.failed:
            yield findings.on_background(evidence.background, self.terms.background)
        if count := data_loss.count(self.spec, evidence.drills):
            yield count.removeprefix("but ")
        if quiet := Latency.of(evidence.quiet):
            yield findings.on_latency(quiet, evidence.drills)
        yield from evidence.notes
        if evidence.drills:
            yield from findings.on_others(self.spec, evidence.drills, self.terms.every)
            yield from findings.on_figures(weighing, agrees)
