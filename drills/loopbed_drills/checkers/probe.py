"""The checker of the probe: it passes in quiet times, and fails when the service is down."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from loopbed_analysis.result import Finding
from loopbed_core.drills import Drill
from loopbed_core.models.service import Tier
from loopbed_core.units import listed
from loopbed_drills.checkers import survey
from loopbed_drills.checkers.bounds import beyond_chance
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.wording import percent

_REMEDIES = {
    "noise": "try fewer --copies, a longer probe `timeout`, a `ready` or `settle` that outlasts a "
    "return, or a higher `background`",
    "lateness": "try fewer --copies, or a longer `every` for the probe",
}


def on_background(evidence: Evidence) -> str:
    quiet = evidence.background
    return (
        f"{quiet.failed:,} of {quiet.probes:,} probes failed with no fault injected "
        f"({quiet.cause}): {percent(quiet.share)}, where `background` allows "
        + percent(evidence.settings.background)
    )


def disturbance(evidence: Evidence, level: float = 0.95) -> Finding | None:
    """Why no outage can be trusted. A burst of stray failures is one event."""
    quiet, halt = evidence.background, evidence.halt
    tried = round(quiet.bursts / quiet.share) if quiet.failed else 0
    if halt and halt.reason in _REMEDIES:
        reason, cause = halt.reason, halt.error
    elif beyond_chance(quiet.bursts, tried, evidence.settings.background, level):
        reason, cause = "noise", on_background(evidence)
    else:
        return None
    message = f"{cause}, so no outage can be trusted"
    return Finding("probe", reason, "inconclusive", message, _REMEDIES[reason])


def _cost_nothing(evidence: Evidence, drills: Sequence[Drill]) -> bool:
    """Whether the background alone could explain all of their failed probes."""
    failed = round(sum(each.cost for each in drills) / evidence.settings.every)
    probes = max(sum(each.probes for each in drills), failed)
    return not beyond_chance(failed, probes, evidence.settings.background, 0.999)


def _of_tier(evidence: Evidence, tier: Tier) -> Iterator[Finding]:
    """Only the first one counts."""
    name, settings, singles = tier.name, evidence.settings, evidence.of("single", tier)
    open_ = partial(Finding, "probe", name, "inconclusive")
    blackouts = evidence.of("blackout", tier)
    noticed = sorted({each.fault for each in blackouts if not each.blind})
    for drill in (each for each in blackouts if each.blind):
        passed = f"it passed with {', '.join(drill.down)} all down, by {drill.fault}"
        if set(noticed) - {drill.fault}:
            message = f"the probe does not notice {drill.fault} in {name}: {passed}"
            step = "give the probe a request that needs an answer, which `tcp` does not"
        else:
            message = (
                f"the probe does not depend on {name}: {passed}. It may get an error page with "
                "status 200, a cached answer, or a health page that never asks that tier"
            )
            step = (
                f"give the probe a request that needs {name}, or an `expect` that an error page "
                "fails; if no request needs that tier, remove it from the scenario"
            )
        if drill.fault in settings.fleeting:
            step += "; if a fault of your own leaves its member answering, give it a `landed`"
        yield open_(message, step, evidence.number(drill))
    yield from survey.not_made("probe", name, survey.blackouts(evidence, tier))
    for fault in (each for each in settings.unchecked if each not in noticed):
        if (own := [each for each in singles if each.fault == fault]) and _cost_nothing(
            evidence, own
        ):
            message = (
                f"no drill of {name} by {fault} cost anything, so the faults may not have landed"
            )
            yield open_(message, "give the system file an `alive`, or the fault a `landed`")
    if noticed:
        message = f"the probe failed, as it should, in the blackouts of {name} by {listed(noticed)}"
    elif not _cost_nothing(evidence, [*singles, *evidence.of("deploy", tier)]):
        message = f"the probe failed in the drills of {name}, so it depends on that tier"
    elif settings.vouched:
        message = f"the system file vouches that the probe depends on {name}"
    else:
        message = f"the probe was never seen to fail, so it may not depend on {name}"
        yield open_(
            message, "let `blackout: true` tell, or vouch for the probe with `blackout: false`"
        )
    yield Finding("probe", name, "agrees", message)


def check(evidence: Evidence) -> Iterator[Finding]:
    if disturbed := disturbance(evidence):
        yield disturbed
        return
    for tier in evidence.spec.tiers:
        if tier in evidence.tiers or (tier.drill and tier.deploys):
            yield next(_of_tier(evidence, tier))
