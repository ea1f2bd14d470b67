"""What drills found, in sentences."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean

from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.judging.drills.hangs import Excess
from loopbed_analysis.judging.drills.reasons import MORE_DRILLS, Reason
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_core.drills import Background, Drill
from loopbed_core.models.promises import broke_promise
from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import YEAR, counted, format_duration, format_measured

_LOOK = "see in the report what the members logged, and mend that"


def percent(share: float) -> str:
    if 0 < share < 0.0001:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.095 else f"{100 * share:.3g}%"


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


def of_problem(drill: Drill) -> Reason:
    return Reason(
        f"after {with_fault(drill)}, {drill.problem}", _LOOK, drill=drill, rule="recovery"
    )


def of_excess(excess: Excess, flows: Flows) -> Reason:
    first, seen, tried = excess.hung[0], len(excess.hung), len(excess.drills)
    step = f"{_LOOK}; if it would have come back later, raise `patience`"
    hang = partial(Reason, step=step, drill=first, rule="" if excess.allowed else "hang")
    if first.kind == "blackout":
        after = f"after {in_words(first)}, by {first.fault}"
        return hang(f"the service does not come back by itself {after}")
    if first.kind == "deploy":
        return hang(
            f"{in_words(first)} takes the service down at {first.down[-1]}, and it stays down"
        )
    if all(each.return_outage for each in excess.hung):
        what = f"after {in_words(first)}, the return takes the service down, and it stays down"
    else:
        model = "has a spare for it" if first.kind == "single" else "survives that"
        what = f"{in_words(first)} takes the service down, though the model {model}"
    faults = " or ".join(sorted({each.fault for each in excess.hung}))
    count = f"{seen} of {counted(tried, 'drill')} hung, by {faults}"
    allowed = f"; its coverage allows {excess.allowed:.2%}" if excess.allowed else ""
    held, failed = sum(d.held for d in excess.hung), sum(d.held_failed for d in excess.hung)
    if failed < 0.9 * held:
        what += f"; {percent(failed / held)} of requests go on failing, with no pause"
    yearly = max(excess.downtime(flows).value, 0) * YEAR
    return hang(
        f"{what}: {format_duration(yearly, 2)} a year ({count}{allowed})", brief=what + allowed
    )


def of_lingering(failover: Failover) -> Iterator[str]:
    tier = failover.tier
    for each in failover.strata.values():
        if each.lingering.is_clear:
            who = {"leader": "the leader", "follower": "a follower", None: "a member"}[each.role]
            share, repair = each.lingering.share, tier.repair.mean
            yield (
                f"{percent(share)} of requests go on failing for as long as {who} of {tier.name} "
                f"is down, which is {format_duration(share * repair, 2)} "
                f"over a repair of {format_measured(repair)}"
            )


def _offer(failover: Failover) -> dict[str, float]:
    return {} if failover.supported is None else {failover.tier.name: failover.supported}


def _how_slow(failover: Failover) -> str:
    assert failover.found
    # With no known leader the mean moves with the draws, so a ratio could belie the outages.
    if not failover.promise or not (failover.tier.shares_load or "leader" in failover.strata):
        return "longer than promised"
    return f"{failover.found.value / failover.promise:,.1f} times as long as promised"


def of_slow(failover: Failover) -> Reason:
    assert failover.found
    tier, (mean, low, high) = failover.tier, failover.found
    slow = (
        f"the failover of {tier.name} takes {format_measured(mean)} "
        f"({format_measured(low)} to {format_measured(high)}), "
        f"where {format_measured(tier.failover.mean)} is promised"
    )
    if lingering := "; ".join(of_lingering(failover)):
        note = f"{lingering}; so {slow}. If the errors do end by themselves, raise `settle`"
        step = "stop requests from reaching a lost member; if the errors do end, raise `settle`"
        return Reason(note, step, lingering)
    alike: dict[tuple[str, str], list[Drill]] = defaultdict(list)
    for each in failover.timed:
        alike["the leader" if each.role == "leader" else each.fail, each.fault].append(each)
    member, fault = max(alike, key=lambda key: fmean(each.cost for each in alike[key]))
    dearest = max(alike[member, fault], key=lambda each: each.cost)
    parts = [f"losing {member} by {fault} costs the most"]
    total = sum(each.cost for each in failover.timed)
    if (returning := sum(each.return_outage for each in failover.timed) / total) >= 0.2:
        parts.append(f"{returning:.0%} of the outage comes when a member returns")
    step = "shorten the health checks or timeouts that notice a lost member"
    if returning > 0.5:
        step = "let a member that returns take requests only once it can serve them"
    if offer := _offer(failover):
        step += ", or promise what the drills support"
    return Reason(
        "; ".join([slow, *_outliers(failover), *parts]),
        step,
        "; ".join([f"the failover of {tier.name} takes {_how_slow(failover)}", *parts]),
        drill=dearest,
        promises=offer,
    )


def _outliers(failover: Failover) -> list[str]:
    """A mean hides that a few failovers are far slower than the rest."""
    slow = [each.cost for each in failover.timed if each.cost > 2 * failover.allowed]
    if failover.tier.unknown or not 0 < len(slow) < 0.4 * len(failover.timed):
        return []
    count = f"{len(slow)} of {len(failover.timed)} drills"
    return [f"{count} cost far more than the rest, up to {format_measured(max(slow))}"]


def on_promise(failover: Failover) -> list[str]:
    """What its interval would be low enough for."""
    return [
        f"the drills would support a promise of {promise:.6g} s for {name}"
        for name, promise in _offer(failover).items()
    ]


def of_open(failover: Failover) -> Reason:
    name, offer = failover.tier.name, _offer(failover)
    parts = [*of_lingering(failover), *_outliers(failover), *on_promise(failover)]
    state = f"the failover of {name} is still open after {counted(len(failover.drawn), 'drill')}"
    question = f"how long the failover of {name} takes"
    if not failover.tier.unknown:
        question = f"whether the failover of {name} is as quick as promised"
    return Reason(
        f"{state}: {'; '.join(parts) or 'they are too few to support any promise'}",
        f"{MORE_DRILLS}, or promise what these support" if offer else MORE_DRILLS,
        f"the drills are too few to tell {question}",
        promises=offer,
    )


def of_repeat(spec: ServiceSpec, drills: Sequence[Drill], every: float) -> Reason:
    broke = any(broke_promise(spec, each, every) for each in drills)
    outcome = "cost more than is promised on average" if broke else "broke no promise"
    cause = f"this drill {outcome}, but one drill is too few for a verdict"
    return Reason(cause, "for a verdict, drill the whole scenario with `loopbed run`")


def on_background(background: Background, allowed: float) -> str:
    return (
        f"{background.failed:,} of {background.probes:,} probes failed with no fault injected "
        f"({background.cause}): {percent(background.share)}, where `background` allows "
        f"{percent(allowed)}"
    )
