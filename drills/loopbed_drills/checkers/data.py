"""The checkers of data: lost writes, duplicates and staleness."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

from loopbed_analysis.result import Finding
from loopbed_core.drills import Drill
from loopbed_core.models.service import Tier
from loopbed_core.units import counted, format_measured, listed
from loopbed_drills.checkers import bounds, survey
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.wording import MORE_DRILLS, numbers_of, too_few, with_fault


def _by_tier(
    evidence: Evidence, allowed: Callable[[Tier], float]
) -> Iterator[tuple[Tier, list[Drill]]]:
    """Where a drill takes from several tiers, the one that allows the most answers for it."""
    found: dict[str, list[Drill]] = {}
    for drill in evidence.seen if evidence.settings.reads else ():
        found.setdefault(max(evidence.tiers_of(drill), key=allowed).name, []).append(drill)
    return ((tier, found[tier.name]) for tier in evidence.spec.tiers if tier.name in found)


def _doubts(evidence: Evidence, tier: Tier, drills: list[Drill]) -> Iterator[Finding]:
    open_ = partial(Finding, "lost writes", f"data_loss.{tier.name}", "inconclusive")
    for drill in drills:
        if drill.unread:
            yield open_(
                f"while {drill.fail} was down by {drill.fault}, writes succeeded but could not be "
                f"read back: {drill.unread}",
                "give the probe a `read` that works while any one member is down",
                evidence.number(drill),
            )
        elif drill.lost is None and drill.went_wrong and (number := evidence.number(drill)):
            yield open_(
                f"nothing was read after {with_fault(drill)}", "fix what went wrong there", number
            )
    if more := len(list(survey.crashes(evidence, tier))):
        reached = bounds.resolution([survey.crash_draws(evidence, tier)[1]])
        yield open_(
            too_few(f"drills of {tier.name}", reached, evidence.settings.rarest, more), MORE_DRILLS
        )


def lost_writes(evidence: Evidence) -> Iterator[Finding]:
    for tier, drills in _by_tier(evidence, lambda tier: tier.data_loss or 0.0):
        read, allowed = [each for each in drills if each.lost is not None], tier.data_loss or 0.0
        worst = max(drills, key=lambda each: each.lost or 0)
        seconds = evidence.settings.seconds(worst.lost or 0)
        found = partial(
            Finding, "lost writes", f"data_loss.{tier.name}", measured=seconds, allowed=allowed
        )
        lost, of = (
            sum(each.lost or 0 for each in read),
            sum(each.acknowledged or 0 for each in read),
        )
        message = f"{lost:,} of {of:,} acknowledged writes were lost in the drills of {tier.name}"
        message += f" by {listed(sorted({each.fault for each in read}))}" if read else ""
        if worst.lost:
            limit = format_measured(allowed) if math.isfinite(allowed) else "any"
            which = f" ({numbers_of(worst.lost_writes)})" if worst.lost_writes else ""
            message = (
                f"{with_fault(worst)} lost {counted(worst.lost, 'acknowledged write')}{which}, "
                "which is "
                f"{format_measured(seconds)} of writing, where `data_loss` allows {limit}; "
                + message
            )
        if worst.lost_while_down:
            message += "; a write counts as lost if it is missing while a member is down"
        if seconds > allowed:
            step = "have the store acknowledge only writes that are safe, or raise `data_loss`"
            yield found("differs", message, step, evidence.number(worst), "data_loss")
        elif doubt := math.isfinite(allowed) and next(_doubts(evidence, tier, drills), None):
            yield found(doubt.verdict, doubt.message, doubt.step, doubt.drill)
        elif read:
            yield found("agrees", message)


def duplicates(evidence: Evidence) -> Iterator[Finding]:
    for tier, drills in _by_tier(evidence, lambda tier: tier.duplicates == "any"):
        found = partial(Finding, "duplicates", tier.name)
        worst = max(drills, key=lambda each: each.duplicates or 0)
        if worst.duplicates:
            message = (
                f"{counted(worst.duplicates, 'write')} took effect twice in {with_fault(worst)}"
            )
            message += f" ({numbers_of(worst.duplicate_writes)})" if worst.duplicate_writes else ""
            step = "retry only what is safe to repeat, or write `duplicates: any` in the tier"
            if tier.duplicates == "any":
                yield found("agrees", f"{message}, as `duplicates: any` allows")
            else:
                yield found("differs", message, step, evidence.number(worst), "duplicates")
        elif any(each.duplicates == 0 and each.lost is not None for each in drills):
            yield found("agrees", f"no write was read twice in the drills of {tier.name}")
        elif tier.duplicates == "none" and all(each.duplicates is None for each in drills):
            message = "reads had numbers twice with no fault made, so duplicates cannot be told"
            yield found(
                "inconclusive", message, "have the probe's `read` give each stored write once"
            )


def staleness(evidence: Evidence) -> Iterator[Finding]:
    """A read in quiet times, or in a drill of a tier that promises nothing, counts too."""
    promising = {t.name: t.staleness for t in evidence.spec.tiers if t.staleness is not None}
    worst: dict[str, tuple[float, Drill | None]] = {}
    for drill in [None, *evidence.seen] if promising and evidence.settings.reads else ():
        own = (
            [tier.name for tier in evidence.tiers_of(drill) if tier.name in promising]
            if drill
            else []
        )
        name = max(own or promising, key=promising.__getitem__)
        seconds = (drill.staleness or 0.0) if drill else evidence.quiet_staleness
        if name not in worst or seconds > worst[name][0]:
            worst[name] = seconds, drill
    for name, (seconds, drill) in worst.items() if evidence.seen else ():
        allowed = promising[name]
        found = partial(
            Finding, "staleness", f"staleness.{name}", measured=seconds, allowed=allowed
        )
        message = "every read showed every write that had been acknowledged when it began"
        if seconds:
            witness = drill.stale_write if drill else evidence.quiet_stalest
            which = f"write {witness.number}, which" if witness else "a write that"
            message = (
                f"a read {f'in {with_fault(drill)}' if drill else 'in quiet times'} lacked {which} "
                f"had been acknowledged {format_measured(seconds)} before"
            )
            message += f", where `staleness` allows {format_measured(allowed)}" * math.isfinite(
                allowed
            )
        if seconds > allowed:
            step = "read only from members that are up to date, or raise `staleness`"
            yield found(
                "differs", message, step, evidence.number(drill) if drill else None, "staleness"
            )
        else:
            yield found("agrees", message)
