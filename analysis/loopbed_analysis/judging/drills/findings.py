"""What drills found, and what they leave unproven, in sentences."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.judging.drills.hangs import Excess
from loopbed_analysis.judging.drills.weighing import Weighing
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import YEAR, format_duration


def _time(seconds: float, digits: int = 3) -> str:
    return format_duration(seconds, digits)


def _nines(unavailability: float) -> str:
    return f"{abs(math.log10(unavailability)):.2f} nines" if unavailability else "infinite nines"


def _loss(drill: Drill) -> str:
    return {
        "single": f"losing {drill.fail} alone",
        "pair": f"losing {drill.fail} while {', '.join(drill.down)} is down",
        "shared": f"losing {drill.fail}",
        "blackout": f"a blackout of {drill.fail} ({', '.join(drill.down)})",
    }[drill.kind]


def of_problem(drill: Drill) -> str:
    return f"after {_loss(drill)} by {drill.fault}, {drill.problem}"


def of_excess(excess: Excess, flows: Flows) -> str:
    first, seen, tried = excess.hung[0], len(excess.hung), len(excess.drills)
    if first.kind == "blackout":
        return f"the service does not come back by itself after {_loss(first)}, by {first.fault}"
    if all(each.return_outage for each in excess.hung):
        what = f"after {_loss(first)}, the return takes the service down, and it stays down"
    else:
        model = "has a spare for it" if first.kind == "single" else "survives that"
        what = f"{_loss(first)} takes the service down, though the model {model}"
    faults = " or ".join(sorted({each.fault for each in excess.hung}))
    count = f"{seen} of {tried} drill{'s' * (tried > 1)} hung, by {faults}"
    allowed = f"; its coverage allows {excess.allowed:.2%}" * bool(excess.allowed)
    yearly = max(excess.downtime(flows).value, 0) * YEAR
    return f"{what}: {_time(yearly, 2)} a year ({count}{allowed})"


def of_slow(failover: Failover) -> str:
    assert failover.found
    tier, (mean, low, high) = failover.tier, failover.found
    costs: dict[tuple[str, str], list[float]] = defaultdict(list)
    for each in failover.timed:
        costs[each.fail, each.fault].append(each.cost)
    (member, fault), own = max(costs.items(), key=lambda item: sum(item[1]) / len(item[1]))
    total = sum(each.cost for each in failover.timed)
    returning = sum(each.return_outage for each in failover.timed) / total
    return (
        f"the failover of {tier.name} takes {_time(mean)} ({_time(low)} to {_time(high)}), "
        f"where {_time(tier.failover.mean)} is promised; losing {member} by {fault} costs the most"
        f", {_time(sum(own) / len(own))} a drill"
        + f"; {returning:.0%} of the outage comes when a member returns"
        * (returning >= 0.2)
    )


def on_failover(failover: Failover) -> Iterator[str]:
    name, count = failover.tier.name, len(failover.drawn)
    if failover.verdict != "agrees" and failover.timed:
        state = f"the failover of {name} is still open after {count} drills: "
        state = state if failover.verdict == "inconclusive" else ""
        if promise := failover.supported():
            step = 10.0 ** (math.floor(math.log10(promise)) - 1)
            rounded = f"{math.ceil(promise / step) * step:.6g} s"
            yield f"{state}the drills would support a promise of {rounded} for {name}"
        elif state:
            yield f"{state}they are too few to support any promise"
    if failover.timed and not failover.hangs and not any(each.cost for each in failover.timed):
        yield (
            f"no drill of {name} cost anything, so the faults may not have landed: "
            "check that they break what the probe's requests need"
        )


def on_others(spec: ServiceSpec, drills: Sequence[Drill], every: float) -> Iterator[str]:
    """Drills that are not timed against a promise, and yet were surprising."""
    slow = []
    for each in drills:
        if each.kind == "blackout" and not each.cost and not each.hang:
            yield f"{_loss(each)} cost nothing, so the probe may not depend on that tier"
        elif each.kind in ("pair", "shared") and not each.hang:
            takes = {cause.name: cause.members for cause in spec.shared}
            lost = takes.get(each.fail, (*each.down, each.fail))
            if each.cost > 2 * sum(spec.tier_of[name].failover.mean + every for name in lost):
                slow.append(each)
    if slow:
        worst = max(slow, key=lambda each: each.cost)
        yield (
            f"{_loss(worst)} cost {_time(worst.cost)}, over twice what its failovers promise; "
            "only single drills count towards the figures"
        )


def on_proof(weighing: Weighing) -> Iterator[str]:
    spec, found, proven = weighing.flows.spec, weighing.unavailability, weighing.proven()
    if not found or proven is None:
        yield "no failover was measured, so the unavailability is the model's alone"
        return
    share = weighing.share_measured
    percent = f"{100 * share:.2g}%" if 0.0001 <= share < 0.1 else f"{share:.0%}"
    percent = "under 0.01%" if 0 < share < 0.0001 else percent
    yield f"{percent} of the unavailability was measured; the rest is the model's"
    yield (
        f"drills cannot rule out a rare hang: they suggest {_nines(found.value)}, "
        f"and prove {_nines(proven)} with 95% confidence"
    )
    if spec.slo:
        slo = f"the slo of {100 * spec.slo.availability:.10g}%"
        if (more := weighing.more_to_prove(1 - spec.slo.availability)) is None:
            yield f"no number of drills would prove {slo}: the design, as measured, is too weak"
        elif more:
            cycles = more + max(len(each.drawn) for each in weighing.failovers)
            each_tier = " of each tier" * (len(weighing.failovers) > 1)
            yield f"{more:,} more clean drills{each_tier} would prove {slo}: --cycles {cycles}"
        else:
            yield f"that proves {slo}, as a long-run mean"
    yield "all of it rests on the mttf and repair that you gave, which no drill measures"
