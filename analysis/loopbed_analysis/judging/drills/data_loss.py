"""Acknowledged writes that were lost, against the recovery point objective `data_loss`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from loopbed_analysis.judging.drills.findings import with_fault
from loopbed_analysis.result import MeasureResult
from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.units import format_duration


def _allowed(tier: Tier) -> float:
    return tier.data_loss or 0.0


def _tier(spec: ServiceSpec, drill: Drill) -> Tier:
    """Where a drill takes from several tiers, the one that may lose the most answers for it."""
    if drill.kind == "shared":
        [taken] = (cause.members for cause in spec.shared if cause.name == drill.fail)
    else:
        taken = tuple(drill.down) if drill.of_a_tier else (drill.fail, *drill.down)
    return max((spec.tier_of[member] for member in taken), key=_allowed)


def _worth(drill: Drill, every: float) -> float:
    return round((drill.lost or 0) * every, 9)


def violations(spec: ServiceSpec, drills: Sequence[Drill], every: float) -> Iterator[str]:
    for each in drills:
        if each.lost and _worth(each, every) > _allowed(tier := _tier(spec, each)):
            writes = "write" if each.lost == 1 else "writes"
            yield (
                f"{with_fault(each)} lost {each.lost:,} acknowledged {writes}, "
                f"those of {format_duration(_worth(each, every), 3)}, where the `data_loss` of "
                f"{tier.name} allows {format_duration(_allowed(tier))}"
            )


def measures(spec: ServiceSpec, drills: Sequence[Drill], every: float) -> dict[str, MeasureResult]:
    found = {}
    for tier in spec.tiers:
        own = [each for each in drills if each.lost is not None and _tier(spec, each) is tier]
        if own:
            measure = MeasureResult("s", measured=max(_worth(each, every) for each in own))
            if math.isfinite(allowed := _allowed(tier)):
                measure.predicted = allowed
                measure.verdict = "differs" if (measure.measured or 0) > allowed else "agrees"
            found[f"data_loss.{tier.name}"] = measure
    return found


def count(spec: ServiceSpec, drills: Sequence[Drill]) -> str:
    """The writes that were lost in all; or that they were not counted, if that was promised."""
    if read := [each for each in drills if each.lost is not None]:
        lost, acknowledged = sum(d.lost or 0 for d in read), sum(d.acknowledged or 0 for d in read)
        return f"{lost:,} of {acknowledged:,} acknowledged writes were lost"
    promised = any(tier.data_loss not in (None, math.inf) for tier in spec.tiers)
    if promised and any(not (each.hang or each.problem) for each in drills):
        return "but `data_loss` was not checked, since the probe has no `read`"
    return ""
