"""What drills found, and what they leave unproven, in sentences."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

from loopbed_analysis.judging.drills.effort import is_misaimed
from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.judging.drills.hangs import Excess
from loopbed_analysis.judging.drills.weighing import Weighing
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_core.drills import Background, Drill, Latency
from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import YEAR, format_duration


def _time(seconds: float, digits: int = 3) -> str:
    return format_duration(seconds, digits)


def percent(share: float) -> str:
    if 0 < share < 0.0001:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.095 else f"{100 * share:.3g}%"


def _nines(unavailability: float) -> str:
    return f"{abs(math.log10(unavailability)):.2f} nines" if unavailability else "infinite nines"


def in_words(drill: Drill) -> str:
    return {
        "single": f"losing {drill.fail} alone",
        "pair": f"losing {drill.fail} while {', '.join(drill.down)} is down",
        "shared": f"losing {drill.fail}",
        "blackout": f"a blackout of {drill.fail} ({', '.join(drill.down)})",
        "deploy": f"a deploy of {drill.fail}",
    }[drill.kind]


def with_fault(drill: Drill) -> str:
    return in_words(drill) if drill.kind == "deploy" else f"{in_words(drill)} by {drill.fault}"


def of_problem(drill: Drill) -> str:
    return f"after {with_fault(drill)}, {drill.problem}"


def of_excess(excess: Excess, flows: Flows) -> str:
    first, seen, tried = excess.hung[0], len(excess.hung), len(excess.drills)
    if first.kind == "blackout":
        return f"the service does not come back by itself after {in_words(first)}, by {first.fault}"
    if first.kind == "deploy":
        return f"{in_words(first)} takes the service down at {first.down[-1]}, and it stays down"
    if all(each.return_outage for each in excess.hung):
        what = f"after {in_words(first)}, the return takes the service down, and it stays down"
    else:
        model = "has a spare for it" if first.kind == "single" else "survives that"
        what = f"{in_words(first)} takes the service down, though the model {model}"
    faults = " or ".join(sorted({each.fault for each in excess.hung}))
    count = f"{seen} of {tried} {'drills' if tried > 1 else 'drill'} hung, by {faults}"
    allowed = f"; its coverage allows {excess.allowed:.2%}" if excess.allowed else ""
    held, failed = sum(d.held for d in excess.hung), sum(d.held_failed for d in excess.hung)
    if failed < 0.9 * held:
        what += f"; {percent(failed / held)} of requests go on failing, with no pause"
    yearly = max(excess.downtime(flows).value, 0) * YEAR
    return f"{what}: {_time(yearly, 2)} a year ({count}{allowed})"


def of_lingering(failover: Failover) -> Iterator[str]:
    tier = failover.tier
    for each in failover.strata.values():
        if each.lingering.is_clear:
            who = {"leader": "the leader", "follower": "a follower", None: "a member"}[each.role]
            share, repair = each.lingering.share, tier.repair.mean
            yield (
                f"{percent(share)} of requests go on failing for as long as {who} of {tier.name} "
                f"is down, which is {_time(share * repair, 2)} over a repair of {_time(repair)}"
            )


def of_slow(failover: Failover) -> str:
    assert failover.found
    tier, (mean, low, high) = failover.tier, failover.found
    slow = (
        f"the failover of {tier.name} takes {_time(mean)} ({_time(low)} to {_time(high)}), "
        f"where {_time(tier.failover.mean)} is promised"
    )
    if lingering := "; ".join(of_lingering(failover)):
        return f"{lingering}; so {slow}. If the errors do end by themselves, raise `settle`"
    costs: dict[tuple[str, str], list[float]] = defaultdict(list)
    for each in failover.timed:
        costs["the leader" if each.role == "leader" else each.fail, each.fault].append(each.cost)
    (member, fault), own = max(costs.items(), key=lambda item: fmean(item[1]))
    parts = [slow, *_outliers(failover)]
    parts.append(f"losing {member} by {fault} costs the most, {_time(fmean(own))} a drill")
    total = sum(each.cost for each in failover.timed)
    if (returning := sum(each.return_outage for each in failover.timed) / total) >= 0.2:
        parts.append(f"{returning:.0%} of the outage comes when a member returns")
    return "; ".join(parts)


def _outliers(failover: Failover) -> list[str]:
    """A mean hides that a few failovers are far slower than the rest."""
    slow = [each.cost for each in failover.timed if each.cost > 2 * failover.allowed]
    if not 0 < len(slow) < 0.4 * len(failover.timed):
        return []
    count = f"{len(slow)} of {len(failover.timed)} drills"
    return [f"{count} cost far more than the rest, up to {_time(max(slow))}"]


def on_promise(failover: Failover) -> Iterator[str]:
    """For a tier whose interval is not low enough: what it would be low enough for."""
    name, parts = failover.tier.name, []
    if promise := failover.supported():
        step = 10.0 ** (math.floor(math.log10(promise)) - 1)
        rounded = f"{math.ceil(promise / step) * step:.6g} s"
        parts.append(f"the drills would support a promise of {rounded} for {name}")
    if failover.verdict == "differs":
        yield from parts
        return
    parts = [*of_lingering(failover), *_outliers(failover), *parts]
    state = f"the failover of {name} is still open after {len(failover.drawn)} drills"
    yield f"{state}: {'; '.join(parts) or 'they are too few to support any promise'}"


def on_sight(failover: Failover) -> Iterator[str]:
    """What the tier's drills saw of its leaders, and could have seen of errors that go on."""
    name = failover.tier.name
    if split := [each.two_leaders for each in failover.singles if each.two_leaders]:
        yield (
            f"{name} had two leaders at once in {len(split)} of {len(failover.singles)} drills, "
            f"for up to {_time(max(split), 2)}; that is not judged"
        )
    unaimed = sum(each.role is None for each in failover.drawn)
    if unaimed and name in failover.terms.aimed:
        yield f"in {unaimed} drills of {name}, `leader` named no one member, so one was drawn"
    if is_misaimed(failover):
        yield f"followers of {name} cost more than its leader: check that `leader` is right"
    main = max(failover.strata.values(), key=lambda each: len(each.drawn)).lingering
    if not main.is_clear and (least := main.least_seen()):
        yield (
            f"errors that go on while a member of {name} is down would have been seen "
            f"from {percent(least)} of requests"
        )


def on_background(background: Background, allowed: float) -> str:
    return (
        f"{background.failed:,} of {background.probes:,} probes failed with no fault injected "
        f"({background.cause}): {percent(background.share)}, where `background` allows "
        f"{percent(allowed)}"
    )


def on_latency(quiet: Latency, drills: Sequence[Drill]) -> str:
    def told(latency: Latency) -> str:
        return f"median {_time(latency.median, 2)}, p99 {_time(latency.p99, 2)}"

    note = f"latency in quiet times: {told(quiet)}"
    if timed := [(each.latency, each) for each in drills if each.latency]:
        latency, drill = max(timed, key=lambda each: each[0].p99)
        note += f"; in the slowest drill, {with_fault(drill)}: {told(latency)}"
    return note


def on_others(spec: ServiceSpec, drills: Sequence[Drill], every: float) -> Iterator[str]:
    """Drills that are not timed against a promise, and yet were surprising."""
    slow = []
    for each in drills:
        if each.kind in ("pair", "shared") and not each.hang:
            takes = {cause.name: cause.members for cause in spec.shared}
            lost = takes.get(each.fail, (*each.down, each.fail))
            if each.cost > 2 * sum(spec.tier_of[name].failover.mean + every for name in lost):
                slow.append(each)
    if slow:
        worst = max(slow, key=lambda each: each.cost)
        yield (
            f"{in_words(worst)} cost {_time(worst.cost)}, over twice what its failovers promise; "
            "only single drills count towards the figures"
        )


def on_figures(weighing: Weighing, agrees: bool) -> Iterator[str]:
    if not weighing.unavailability:
        yield "no failover was measured, so the unavailability is the model's alone"
        return
    share = weighing.share_measured
    measured = f"{share:.0%}" if share >= 0.1 else percent(share)
    yield f"{measured} of the unavailability was measured; the rest is the model's"
    if agrees:
        yield from _on_proof(weighing)
    yield "all of it rests on the mttf and repair that you gave, which no drill measures"


def _on_proof(weighing: Weighing) -> Iterator[str]:
    spec, found, proven = weighing.flows.spec, weighing.unavailability, weighing.proven()
    assert found
    assert proven is not None
    yield (
        f"drills cannot rule out a rare hang: they suggest {_nines(found.value)}, "
        f"and prove {_nines(proven)} with 95% confidence"
    )
    if spec.slo:
        slo = f"the slo of {100 * spec.slo.availability:.10g}%"
        if (more := weighing.more_to_prove(1 - spec.slo.availability)) is None:
            yield f"no number of drills would prove {slo}: the design, as measured, is too weak"
        elif more:
            cycles = more + max(len(each.drawn) for each in weighing.series)
            each_tier = " of each tier" if len(weighing.series) > 1 else ""
            yield f"{more:,} more clean drills{each_tier} would prove {slo}: --cycles {cycles}"
        else:
            yield f"that proves {slo}, as a long-run mean"
