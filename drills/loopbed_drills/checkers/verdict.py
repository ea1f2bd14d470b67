"""The findings of all checkers. The verdict is the worst of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from loopbed_analysis.result import VERDICTS, Finding
from loopbed_core.models.promises import broke_promise
from loopbed_drills.checkers import data, hangs, leaders, outage, probe, returns
from loopbed_drills.checkers.evidence import Evidence

Checker = Callable[[Evidence], Iterable[Finding]]
#: Those that look at facts, and that no noise can mislead.
OF_FACTS: list[Checker] = [
    data.lost_writes,
    data.duplicates,
    data.staleness,
    leaders.check,
    returns.check,
]
#: Among findings of one verdict, those of the first checker make the headline.
_BY_GRAVITY = [
    "probe",
    "return",
    "lost writes",
    "duplicates",
    "staleness",
    "two leaders",
    "hangs",
    "outage",
]


def _of_one_drill(evidence: Evidence) -> Finding:
    broke = any(broke_promise(evidence.spec, d, evidence.settings.every) for d in evidence.drills)
    outcome = "cost more than is promised on average" if broke else "broke no promise"
    message = f"this drill {outcome}, but one drill is too few for a verdict"
    step = "for a verdict, drill the whole scenario with `loopbed run`"
    return Finding("outage", "", "inconclusive", message, step)


def findings(evidence: Evidence) -> list[Finding]:
    """The worst first."""
    of_outages: list[Checker] = [] if probe.disturbance(evidence) else [hangs.check, outage.check]
    found = [each for check in (*OF_FACTS, *of_outages, probe.check) for each in check(evidence)]
    if evidence.settings.once:
        found = [each for each in found if each.rule or (each.drill and each.checker != "outage")]
        found.append(_of_one_drill(evidence))
    elif evidence.halt and evidence.halt.reason == "hang":
        step = "bring the system back, and run again"
        found.append(Finding("hangs", "", "inconclusive", evidence.halt.error, step))
    distinct: dict[str, Finding] = {}
    for each in found:
        distinct.setdefault(each.message, each)
    return sorted(
        distinct.values(),
        key=lambda each: (
            VERDICTS.index(each.verdict),
            not each.drill,
            _BY_GRAVITY.index(each.checker),
        ),
    )
