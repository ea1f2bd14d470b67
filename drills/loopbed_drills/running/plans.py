"""A drill as a copy is asked to make it: whom to break, by which fault, and for how long."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from loopbed_core.drills import Drill, DrillRecord
from loopbed_core.models.promises import is_recovery, tier_of
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_drills.outages import most_by_chance
from loopbed_drills.settings import Need, Settings

#: The survey holds a fault for this long, unless the failover or `patience` says otherwise.
_LONG_HOLD = 60


@dataclass(frozen=True)
class DrillPlan:
    need: Need
    fault: str
    #: Those to break. If a role is aimed at, the first of them that has it; else the first.
    members: tuple[str, ...]
    #: The random wait before the fault, as a share of the longest.
    wait: float
    #: The longest failover that is promised for them, or was measured so far.
    failover: float = 0.0
    #: As in a `Fault` record.
    hold: float = 0.0
    watch: float = 0.0

    def is_recovery(self, spec: ServiceSpec) -> bool:
        kind = self.need.kind
        return is_recovery(spec, kind, self.need.of if kind == "shared" else self.members[0])

    def peers(self, spec: ServiceSpec, broken: Sequence[str]) -> dict[str, str]:
        """For each member, another of its tier; if it can be, one that is not broken."""
        rng, found = random.Random(self.wait), {}
        for member in broken:
            if others := [each for each in spec.tier_of[member].members if each != member]:
                found[member] = rng.choice([e for e in others if e not in broken] or others)
        return found


def members_for(need: Need, spec: ServiceSpec, rng: random.Random) -> tuple[str, ...]:
    """They are drawn, not taken in turn, since turns would chase or dodge a leader."""
    if need.members:
        return need.members
    [unit] = (
        u for u in (spec.shared if need.kind == "shared" else spec.tiers) if u.name == need.of
    )
    drawn = rng.sample(unit.members, len(unit.members))
    if need.kind == "blackout" and isinstance(unit, Tier):
        return tuple(sorted(drawn[: unit.spares + 1], key=unit.members.index))
    return tuple(drawn) if need.kind == "single" else unit.members


def again(spec: ServiceSpec, drill_record: DrillRecord) -> DrillPlan:
    """The plan that makes this drill once more."""
    drill = drill_record.drill
    tier = tier_of(spec, drill)
    need = Need(drill.kind, tier.name if tier else drill.fail, role=drill.role, survey=drill.survey)
    members = {
        "single": tuple(dict.fromkeys([drill.fail, *(tier.members if tier else ())])),
        "pair": (*drill.down, drill.fail),
        "blackout": tuple(drill.down),
    }.get(drill.kind) or members_for(need, spec, random.Random(0))
    return DrillPlan(need, drill.fault, members, drill_record.wait)


def _failover(tier: Tier, drills: Sequence[Drill]) -> float:
    """The promise; or a rough figure, to stand in for one that is unknown."""
    if not tier.unknown:
        return tier.failover.mean
    own = [d for d in drills if d.kind == "single" and d.fail in tier.members and not d.hang]
    leaders = [each.cost / tier.share for each in own if each.role == "leader"]
    drawn = [each.cost * len(tier.members) for each in own if each.role is None]
    return fmean(leaders or drawn or [0.0])


def _time_to_react(drill: Drill, settings: Settings) -> float:
    """Errors that went on need the whole hold again, and so does harm that showed only after it."""
    usual = most_by_chance(drill.held * settings.background, 0.99)
    went_on = drill.recurring or (len(drill.held_errors) > 1 and drill.held_failed > usual)
    is_hidden = not drill.delay and (drill.lost or drill.return_outage > drill.outage)
    if went_on or (is_hidden and drill.fault in settings.partial_faults):
        return drill.watched
    return 2 * min(drill.delay, settings.patience)


def timed(
    plan: DrillPlan, spec: ServiceSpec, settings: Settings, drills: Sequence[Drill]
) -> DrillPlan:
    """With the times for which to hold its fault, as these drills suggest them.

    A system may react long after a fault, and a drill that has ended by then would look perfect.
    So the survey holds each fault long, and later drills learn from it how long is enough.
    """
    need, tiers = plan.need, {spec.tier_of[member].name for member in plan.members}
    own = [tier for tier in spec.tiers if tier.name in tiers]
    failover = max(_failover(tier, drills) for tier in own)
    if need.kind == "blackout":
        hold = failover * (2 if any(tier.unknown for tier in own) else 1)
        return replace(plan, failover=failover, hold=max(hold, settings.settle))
    if plan.is_recovery(spec):
        is_instant = plan.fault in settings.instant
        return replace(plan, hold=0.0 if is_instant else settings.timeout + settings.settle)
    blackouts = (each.delay for each in drills if each.kind == "blackout" and each.fail in tiers)
    hold = max(failover, max(blackouts, default=0.0) + settings.settle)
    telling = (d for d in drills if d.delay or d.held_errors or d.lost or d.return_outage)
    singles = (d for d in telling if d.kind == "single" and spec.tier_of[d.fail].name in tiers)
    alike = (
        d for d in singles if d.fault == plan.fault and need.role in (None, d.role or need.role)
    )
    watches = [0.0, *(_time_to_react(each, settings) for each in alike)]
    if plan.fault in settings.partial_faults:
        watches += [settings.patience] * need.survey
        # Such a member may acknowledge writes all the while.
        watches += [t.data_loss for t in own if t.data_loss and t.data_loss < float("inf")]
    elif need.survey:
        watches.append(min(settings.patience, max(_LONG_HOLD, 2 * failover)))
    return replace(plan, failover=failover, hold=hold, watch=max(watches))
