"""Probes that fail with no fault made."""

from __future__ import annotations

from collections.abc import Sequence

from loopbed_analysis.judging.drills.bounds import beyond_chance
from loopbed_analysis.judging.drills.terms import Terms
from loopbed_core.drills import Background, Drill


def is_noisy(background: Background, terms: Terms, level: float = 0.95) -> bool:
    """Whether it is above what is allowed. A burst is one event, and not one for each probe."""
    if not background.failed:
        return False
    tried = round(background.bursts / background.share)
    return beyond_chance(background.bursts, tried, terms.background, level)


def net_cost(drill: Drill, background: Background, terms: Terms) -> float:
    """Its cost without the stray failures that so many probes bring on average."""
    share = min(background.share, terms.background)
    return (drill.cost - share * drill.probes * terms.every) / (1 - share)


def cost_nothing(drills: Sequence[Drill], terms: Terms) -> bool:
    """Whether the background alone could explain all of their failed probes."""
    if any(each.hang for each in drills):
        return False
    failed = round(sum(each.cost for each in drills) / terms.every)
    probes = max(sum(each.probes for each in drills), failed)
    return not beyond_chance(failed, probes, terms.background, 0.999)
