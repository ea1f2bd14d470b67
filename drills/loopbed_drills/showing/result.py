"""Puts the evidence and its findings into a point's result."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import get_args

from loopbed_analysis.judging.improvements import improvements
from loopbed_analysis.predicting.models.service import predict
from loopbed_analysis.result import (
    Account,
    Finding,
    Loss,
    MeasureResult,
    Outages,
    PointResult,
    Stopped,
    Timeline,
    Verdict,
    worst,
)
from loopbed_analysis.showing.outline import outline
from loopbed_core.drills import DrillKind
from loopbed_core.models.promises import is_recovery
from loopbed_core.tally import Violation
from loopbed_core.units import format_measured
from loopbed_drills.checkers import bounds, probe, survey, verdict
from loopbed_drills.checkers.bounds import Span
from loopbed_drills.checkers.downtime import DowntimeEstimate
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.wording import with_fault
from loopbed_drills.showing import remarks


def _enter(measure: MeasureResult, found: Span | None, judged: Verdict | None) -> None:
    if found:
        measure.measured, measure.low, measure.high = found
    measure.verdict = judged


def _outages(evidence: Evidence) -> Iterator[Outages]:
    groups = defaultdict(list)
    for each in evidence.drills:
        name = evidence.tiers_of(each)[0].name if each.kind in ("single", "pair") else each.fail
        groups[get_args(DrillKind).index(each.kind), name, each.fault].append(each)
    for (_, name, fault), own in sorted(groups.items()):
        costs = [each.cost for each in own if not each.hang]
        mean, most = (fmean(costs), max(costs)) if costs else (None, None)
        yield Outages(own[0].kind, name, fault, len(own), mean, most, len(own) - len(costs))


def _resolutions(evidence: Evidence) -> dict[str, float]:
    found = {each.tier.name: each.resolution for each in evidence.failovers}
    for tier in (each for each in evidence.tiers if evidence.settings.reads and not each.spares):
        found[tier.name] = bounds.resolution([survey.crash_draws(evidence, tier)[1]])
    for each in evidence.deploys:
        found[each.measure] = each.resolution
        found.setdefault(each.tier.name, each.resolution)
    return found


def _on_availability(
    findings: Sequence[Finding], estimate: DowntimeEstimate, tolerance: float
) -> Verdict | None:
    """It rests on all outages, so it agrees only if their findings do."""
    own = worst([each.verdict for each in findings if each.checker in ("outage", "hangs", "probe")])
    if estimate.flows.spec.unknown_keys:
        judged = estimate.slo_verdict
        return "inconclusive" if judged == "agrees" and own != "agrees" else judged
    assert estimate.unavailability
    is_over = estimate.unavailability.low > estimate.allowed * (1 + tolerance)
    return "inconclusive" if own == "differs" and not is_over else own


def _measure(point: PointResult, evidence: Evidence, estimate: DowntimeEstimate) -> None:
    measures, verdicts = (
        point.measures,
        {each.of: each.verdict for each in reversed(point.findings)},
    )
    for series in evidence.series:
        judged = verdicts.get(series.measure, "inconclusive")
        if judged == "agrees" and verdicts.get(series.tier.name) == "inconclusive":
            judged = "inconclusive"
        _enter(measures[series.measure], series.found, None if series.promise is None else judged)
        _enter(measures[name := f"downtime_{series.measure}"], estimate.parts.get(name), None)
    for each in (each for each in point.findings if each.measured is not None):
        is_judged = each.allowed is not None
        measures[each.of] = MeasureResult(
            "s", each.allowed, each.measured, verdict=each.verdict if is_judged else None
        )
    if found := estimate.unavailability:
        on_all = _on_availability(point.findings, estimate, evidence.settings.tolerance)
        _enter(measures["unavailability"], found, on_all)
        _enter(
            measures["availability"], Span(1 - found.value, 1 - found.high, 1 - found.low), on_all
        )
        proven = MeasureResult(
            "1", measured=estimate.proven() if point.verdict == "agrees" else None
        )
        first = {name: measures[name] for name in ("availability", "unavailability")}
        point.measures = first | {"proven_unavailability": proven} | measures


def _take_back_predictions(point: PointResult, estimate: DowntimeEstimate) -> None:
    """What is unknown has no prediction, and the rest is worked out from what was measured."""
    spec, measures = estimate.as_measured, point.measures
    for each in (each for each in estimate.series if each.promise is None):
        measures[each.measure].predicted = measures[f"downtime_{each.measure}"].predicted = None
    measures["availability"].predicted = measures["unavailability"].predicted = None
    values = predict(spec).values
    for name in measures.keys() & {"failure_rate", "mttf", "slo_miss"}:
        known = not spec.unknown_keys and math.isfinite(values[name])
        measures[name].predicted = values[name] if known else None
    point.sensitivities = {}


def _is_recovery(evidence: Evidence, number: int) -> bool:
    drill = evidence.drills[number - 1]
    return is_recovery(evidence.spec, drill.kind, drill.fail)


def _worst_row(account: Account, evidence: Evidence) -> Loss | None:
    """A failover tells more than a recovery."""

    def gravity(loss: Loss) -> tuple[bool, bool, float]:
        is_failover = not _is_recovery(evidence, loss.drill or 0)
        return bool(loss.hangs), is_failover, (loss.worst or 0) / loss.share

    return max((each for each in account.losses if each.drill), key=gravity, default=None)


def _worst_in_words(account: Account, evidence: Evidence) -> str:
    """So that a system and its fix do not get the same headline."""
    if not ((row := _worst_row(account, evidence)) and row.drill):
        return ""
    drill = with_fault(evidence.drills[row.drill - 1])
    if row.hangs:
        return f"; {drill} hung"
    what = "recovery" if _is_recovery(evidence, row.drill) else "outage"
    if not row.worst:
        return f"; no request failed in a {'recovery' if what == 'recovery' else 'failover'}"
    return f"; the longest {what} was {format_measured(row.worst / row.share)}, in {drill}"


def _agreement(estimate: DowntimeEstimate) -> tuple[str, str]:
    """The headline, and the next step."""
    spec, found = estimate.flows.spec, estimate.unavailability
    if spec.unknown_keys:
        cause = "the service came back after every drill" + ", and meets its slo" * bool(spec.slo)
        return cause, "make it a promise, by writing this in place of `unknown`"
    if spec.slo and found and found.value > 1 - spec.slo.availability:
        cause = "the system kept its promise, though that is not enough for the slo"
        return cause, "make the change that would help most, or lower the `slo`"
    return "the system kept its promise", "run this in your CI, to keep it so"


def _tell(
    point: PointResult, evidence: Evidence, estimate: DowntimeEstimate, warnings: Sequence[str]
) -> None:
    settings = evidence.settings
    faults = None if settings.once else settings.faults
    account = point.account = outline(evidence.spec, point, settings.every, faults, settings.led)
    first, agrees = point.findings[0], point.verdict == "agrees"
    account.cause, account.next_step = (
        _agreement(estimate) if agrees else (first.message, first.step)
    )
    for each in point.findings if agrees else [first]:
        account.drill = each.drill
        account.promises |= each.promises
    account.cause += _worst_in_words(account, evidence) if agrees else ""
    worst_row = _worst_row(account, evidence)
    number = account.drill or (worst_row.drill if worst_row else len(evidence.drills))
    if number and evidence.timelines and (entries := evidence.timelines[number - 1]):
        account.timeline = Timeline(number, entries)
    account.warnings = list(warnings)
    account.details = [*remarks.details(evidence, estimate, agrees), *point.notes]
    point.notes = [*(each.message for each in point.findings), *warnings, *account.details]
    if evidence.settings.once or probe.disturbance(evidence):
        account.downtime = None
    elif evidence.drills:
        account.unseen = list(remarks.limits(point, evidence, estimate))
        account.unchecked = list(remarks.unchecked(evidence))
    point.caveats = [f"{each} could have gone unseen" for each in account.unseen if agrees]


def fill(
    point: PointResult, evidence: Evidence, stopped: Stopped | None, warnings: Sequence[str] = ()
) -> list[Violation]:
    """The point has its prediction. Returns the violations."""
    estimate, point.findings = DowntimeEstimate(evidence), verdict.findings(evidence)
    point.verdict = worst([each.verdict for each in point.findings])
    point.drills, point.cycles = list(evidence.drills), len(evidence.drills)
    point.outages, point.background = list(_outages(evidence)), evidence.background
    point.latency = evidence.latency
    point.resolution = _resolutions(evidence)
    _measure(point, evidence, estimate)
    if evidence.spec.unknown_keys:
        _take_back_predictions(point, estimate)
    if stopped and not (estimate.added or estimate.as_measured.unknown_keys):
        point.improvements = improvements(estimate.as_measured)
    _tell(point, evidence, estimate, warnings)
    violations = [
        Violation(each.rule, each.message, point=0) for each in point.findings if each.rule
    ]
    noise: Stopped | None = "noise" if probe.disturbance(evidence) else None
    halted = evidence.halt.reason if evidence.halt else noise
    point.stopped = "violation" if violations and stopped else halted or stopped
    return violations
