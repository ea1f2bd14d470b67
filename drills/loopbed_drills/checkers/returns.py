"""The checker of return: a mended member is back within `patience`, and `verify` passes."""

from __future__ import annotations

from collections.abc import Iterator

from loopbed_analysis.result import Finding
from loopbed_core.units import counted, format_duration
from loopbed_drills.checkers import survey
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.wording import SEE_LOGS, with_fault


def _flaws(evidence: Evidence) -> Iterator[Finding]:
    for drill in (each for each in evidence.seen if each.problem or each.not_back):
        after, number = f"after {with_fault(drill)}", evidence.number(drill)
        if drill.problem:
            message = f"{after}, {drill.problem}"
            yield Finding("return", "", "differs", message, SEE_LOGS, number, "recovery")
        else:
            patience = format_duration(evidence.settings.patience)
            yield Finding(
                "return",
                "",
                "inconclusive",
                f"{after}, a member ran but was not back within the `patience` of "
                f"{patience}: {drill.not_back}",
                "if it needs longer, raise `patience`; a `ready` can say when it is back",
                number,
            )
    for tier in (each for each in evidence.tiers if not each.spares):
        yield from survey.not_made("return", tier.name, survey.rows(evidence, tier))


def check(evidence: Evidence) -> Iterator[Finding]:
    flaws = list(_flaws(evidence))
    yield from flaws
    if not flaws and (mended := sum(not each.hang for each in evidence.drills)):
        yield Finding(
            "return", "", "agrees", f"the members came back in {counted(mended, 'drill')}"
        )
