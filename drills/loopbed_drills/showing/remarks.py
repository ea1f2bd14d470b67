"""What a reader should know beside the findings. None of it bears on the verdict."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from loopbed_analysis.result import PointResult
from loopbed_core.drills import Latency
from loopbed_core.models.promises import is_recovery
from loopbed_core.units import counted, format_duration, format_nines, listed
from loopbed_drills.checkers.downtime import DowntimeEstimate
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.probe import on_background
from loopbed_drills.checkers.wording import in_words, percent, with_fault


def limits(point: PointResult, evidence: Evidence, estimate: DowntimeEstimate) -> Iterator[str]:
    """What these drills were too few, or too short, to show."""
    if (coarsest := max(point.resolution.values(), default=1.0)) < 1:
        yield f"a flaw that strikes less than {percent(coarsest)} of the time"
    if held := [d.watched for series in evidence.failovers for d in series.drills if d.survey]:
        yield f"a reaction that comes over {format_duration(min(held), 2)} after its fault"
    mains = (max(f.strata.values(), key=lambda each: len(each.drawn)) for f in evidence.failovers)
    shares = [each.lingering.least_seen() or 1.0 for each in mains if not any(each.errors)]
    if shares and max(shares) < 1:
        yield f"errors in under {percent(max(shares))} of requests while a member is down"
    if point.verdict == "agrees" and (proven := estimate.proven()) is not None:
        slo = evidence.spec.slo
        short = ", and not the slo" if slo and proven > 1 - slo.availability else ""
        yield f"a rare hang (the drills prove {format_nines(proven)}{short})"


def unchecked(evidence: Evidence) -> Iterator[str]:
    """The defaults that could not be checked."""
    settings, tiers = evidence.settings, evidence.spec.tiers
    if not settings.reads:
        yield "lost writes and duplicates, since the probe has no `read`"
    elif not settings.counts_duplicates:
        yield "duplicates, since this kind of store keeps each number once"
    elif all(each.duplicates is None for each in evidence.drills):
        yield "duplicates, since reads had numbers twice with no fault made"
    for fault, cause in settings.left_out.items():
        yield f"what {fault} would lose, since {cause}"
    for each in evidence.unreached:
        if each.error:
            yield f"{each.fault} in {each.tier}, since {each.error}"
        else:
            yield f"all that {each.fault} could lose in {each.tier}, since {each.spared}"
    led = [tier.name for tier in evidence.tiers if tier.spares and not tier.shares_load]
    if unasked := [name for name in led if name not in settings.led]:
        yield f"two leaders in {listed(unasked)}, since there is no `leader` command"
    has_overlaps = evidence.spec.shared or sum(tier.spares for tier in evidence.tiers) > 1
    if has_overlaps and not settings.is_copy:
        yield "two members at once, since the system is not a copy"
    if spared := [tier.name for tier in tiers if tier not in evidence.tiers]:
        yield f"the failures of {listed(spared)}, where no fault was made"


def _on_latency(quiet: Latency, evidence: Evidence) -> str:
    def told(latency: Latency) -> str:
        return f"median {format_duration(latency.median, 2)}, p99 {format_duration(latency.p99, 2)}"

    note = f"latency in quiet times: {told(quiet)}"
    if timed := [(each.latency, each) for each in evidence.drills if each.latency]:
        latency, drill = max(timed, key=lambda each: each[0].p99)
        note += f"; in the slowest drill, {with_fault(drill)}: {told(latency)}"
    return note


def _on_overlaps(evidence: Evidence) -> Iterator[str]:
    """Drills that are not timed against a promise, and yet were surprising."""
    overlaps = [
        each
        for each in evidence.drills
        if each.kind in ("pair", "shared")
        and not (each.hang or is_recovery(evidence.spec, each.kind, each.fail))
    ]
    if worst := max(overlaps, key=lambda each: each.cost, default=None):
        tiers = evidence.tiers_of(worst)
        promised = max(tier.failover.mean for tier in tiers) + evidence.settings.every
        if worst.cost > 4 * promised and not any(tier.unknown for tier in tiers):
            cost = format_duration(worst.cost, 2)
            yield f"{in_words(worst)} cost {cost}; only single drills count towards the figures"


def _on_proof(estimate: DowntimeEstimate) -> Iterator[str]:
    """For a run that agrees: what would prove its slo, rare hangs and all."""
    if not ((objective := estimate.flows.spec.slo) and estimate.unavailability):
        return
    if (more := estimate.more_to_prove(1 - objective.availability)) is None:
        yield "no number of drills would prove the slo: the design, as measured, is too weak"
    elif more:
        cycles = more + max(len(each.drawn) for each in estimate.series)
        each_tier = " of each tier" if len(estimate.series) > 1 else ""
        yield f"{more:,} more clean drills{each_tier} would prove the slo: --cycles {cycles}"
    else:
        yield "the drills prove the slo, as a long-run mean"


def details(evidence: Evidence, estimate: DowntimeEstimate, agrees: bool) -> Iterator[str]:
    for each in (each for each in evidence.failovers if each.tier.name in evidence.settings.led):
        if unaimed := sum(drill.role is None for drill in each.drawn):
            some = f"{counted(unaimed, 'drill')} of {each.tier.name}"
            yield f"in {some}, `leader` named no one member, so one was drawn"
        # A follower that is cut off may well cost more than the leader, as in an election.
        gone = [d for d in each.drills if d.fault not in evidence.settings.partial_faults]
        if "follower" in dataclasses.replace(each, drills=gone).roles:
            yield f"followers of {each.tier.name} cost more than its leader: is `leader` right?"
    if killed := sorted({member for each in evidence.drills for member in each.killed}):
        yield f"in deploys, {', '.join(killed)} did not end within `grace`, so SIGKILL was sent"
    if evidence.background.failed:
        yield on_background(evidence)
    if evidence.latency:
        yield _on_latency(evidence.latency, evidence)
    if evidence.made_again:
        yield f"drills made again since probes left late: {evidence.made_again}"
    yield from _on_overlaps(evidence)
    yield from _on_proof(estimate) if agrees else ()
