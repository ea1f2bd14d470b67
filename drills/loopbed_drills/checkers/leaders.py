"""The checker of two leaders: a tier does not have them for longer than is allowed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from loopbed_analysis.result import Finding
from loopbed_core.models.service import Tier
from loopbed_core.units import format_measured
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.wording import with_fault


def _of_tier(evidence: Evidence, tier: Tier) -> Finding:
    name, allowed = tier.name, tier.two_leaders_allowed
    seen = sorted(
        (each for each in evidence.two_leaders if each.tier == name), key=lambda e: -e.seconds
    )
    joined, cut_off = (next((e for e in seen if e.cut_off == cut), None) for cut in (False, True))
    seconds = joined.seconds if joined else 0.0
    found = partial(
        Finding, "two leaders", f"two_leaders.{name}", measured=seconds, allowed=allowed
    )
    if name not in evidence.led and math.isfinite(allowed):
        step = "let `leader` pass for one member only, or write `two_leaders: any` in the tier"
        return found("inconclusive", f"`leader` never named exactly one member of {name}", step)
    message = f"no two members of {name} led while they could reach their peers"
    if joined:
        message = (
            f"{name} had two leaders for {format_measured(seconds)} in {with_fault(joined.drill)}"
        )
        message += f", where `two_leaders` allows {format_measured(allowed)}" * math.isfinite(
            allowed
        )
    if joined and seconds > allowed:
        step = (
            "have a member that returns learn who leads before it claims to, or raise `two_leaders`"
        )
        return found("differs", message, step, evidence.number(joined.drill), "two_leaders")
    if cut_off and cut_off.seconds > allowed and not evidence.settings.reads:
        return found(
            "inconclusive",
            f"in {with_fault(cut_off.drill)}, a leader that was cut off led on for "
            f"{format_measured(cut_off.seconds)}, and nothing shows what became of its writes",
            "give the probe a `read`, so that lost writes are counted",
            evidence.number(cut_off.drill),
        )
    return found("agrees", message)


def check(evidence: Evidence) -> Iterator[Finding]:
    for tier in evidence.tiers if evidence.seen else ():
        if tier.name in evidence.settings.led:
            yield _of_tier(evidence, tier)
