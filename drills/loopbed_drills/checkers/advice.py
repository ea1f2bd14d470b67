"""Tells the planner which drills the verdict still needs.

Drawn drills come in batches, and a series can agree only when a whole batch has ended. Slow drills
end last, so a look at those that have ended so far would flatter the system. Each look is also a
chance to err, so there are few: at the resolution, and after 10, 20, 40, ... drills.
"""

from __future__ import annotations

import itertools
from collections import Counter

from loopbed_core.drills import Role
from loopbed_drills.checkers import bounds, hangs, probe, survey
from loopbed_drills.checkers.downtime import DowntimeEstimate
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.series import Deploys, Failover, Series
from loopbed_drills.checkers.verdict import OF_FACTS
from loopbed_drills.settings import Advice, Need

Batch = Counter[Role | None]

_FIRST_LOOK, _FIRST_FOLLOWERS = 10, 4
_LEAST_SHARE = 1 / 8


def _next_look(done: int) -> int:
    return _FIRST_LOOK << (done // _FIRST_LOOK).bit_length()


def _made(series: Series) -> Batch:
    return Counter(each.role for each in series.drawn)


def _first_followers(series: Series) -> int:
    """Enough to meet one that is unlike the others, such as a synchronous replica."""
    among = series.members - 1
    return max(_FIRST_FOLLOWERS, bounds.more_drills([], 1, among) if among > 1 else 0)


def _next_batch(series: Series) -> Batch:
    """First what the resolution needs; then up to the next look."""
    is_aimed = "leader" in series.roles
    followers: Batch = Counter({"follower": _first_followers(series) * is_aimed})
    if batch := series.shortfall:
        return batch | followers - _made(series)
    more = _next_look(len(series.drawn)) - len(series.drawn)
    if not is_aimed or "leader" not in series.strata:
        return Counter({"leader" if is_aimed else None: more})
    leader, follower = (series.doubt(series.strata[role]) for role in ("leader", "follower"))
    share = min(max(follower / (leader + follower or 1), _LEAST_SHARE), 1 - _LEAST_SHARE)
    return Counter({"follower": round(share * more), "leader": more - round(share * more)})


def _at_most(batch: Batch, room: int) -> Batch:
    """Each role keeps its share."""
    spread = sorted(
        ((n + 0.5) / count, role or "") for role, count in batch.items() for n in range(count)
    )
    kept = Counter(role for _, role in spread[: max(room, 0)])
    return +Counter({role: kept[role or ""] for role in batch})


def _is_enough(evidence: Evidence, series: Series) -> bool:
    if series.shortfall or series.verdict != "agrees":
        return False
    if isinstance(series, Failover) and series.hangs_too_often:
        return False
    if series.promise is None and DowntimeEstimate(evidence).slo_verdict == "inconclusive":
        return False
    return not any(each.lingering.is_suspected for each in series.strata.values())


def _cannot_agree(evidence: Evidence) -> bool:
    """By what may be looked at after every drill, and what no further drill would change."""
    facts = (each for check in OF_FACTS for each in check(evidence))
    return (
        any(each.blind for each in evidence.drills)
        or any(
            each.verdict == "differs" or (each.verdict != "agrees" and each.drill) for each in facts
        )
        or any(hangs.excesses(evidence))
    )


class Adviser:
    def __init__(self) -> None:
        #: By measure: the drawn drills at which its batch ends, and the count at its next look.
        self.goals: dict[str, Batch] = {}
        self.looks: dict[str, int] = {}
        self.differs = False

    def _look(self, series: Series, has_ended: bool) -> None:
        done = len(series.drawn)
        is_due = has_ended or done >= self.looks.get(series.measure, _FIRST_LOOK)
        if is_due:
            self.looks[series.measure] = _next_look(done)
        if isinstance(series, Deploys) and series.promise == 0:
            is_due |= series.costs_something
        elif any(each.recurring or len(each.held_errors) > 1 for each in series.drills):
            is_due |= any(any(each.errors) for each in series.strata.values())
        self.differs |= is_due and series.verdict == "differs"

    def _drawn(self, evidence: Evidence, series: Series) -> Batch:
        made, cycles = _made(series), evidence.settings.cycles
        goal = self.goals.get(series.measure, Counter())
        has_ended = made.total() >= goal.total()
        self._look(series, has_ended and series.measure in self.goals)
        if has_ended and (cycles or not _is_enough(evidence, series)):
            goal = made + _next_batch(series)
        self.goals[series.measure] = goal
        return _at_most(goal - made, min(goal.total(), cycles or goal.total()) - made.total())

    def _after_survey(self, evidence: Evidence) -> Counter[Need]:
        needs = Counter(itertools.chain(hangs.repeats(evidence), survey.overlaps(evidence)))
        cycles = evidence.settings.cycles
        for series in evidence.series:
            batch, tier = self._drawn(evidence, series), series.tier
            needs.update({Need(series.kind, tier.name, role=role): n for role, n in batch.items()})
            if isinstance(series, Failover) and not (batch or cycles):
                needs.update(survey.leftovers(evidence, tier))
        for tier in evidence.tiers:
            room = max(cycles - len(evidence.of("single", tier)), 0) if cycles else None
            needs.update(itertools.islice(survey.crashes(evidence, tier), room))
        return needs

    def advise(self, evidence: Evidence) -> Advice:
        """A violation ends the run only after the survey, so that the table is whole."""
        if probe.disturbance(evidence, 0.9999):
            return Advice({}, is_settled=True)
        parts = survey.blackouts, survey.rows, survey.confirmations
        fixed = [need for part in parts for tier in evidence.tiers for need in part(evidence, tier)]
        first = [need for need in fixed if need.survey]
        is_lost = self.differs or _cannot_agree(evidence)
        if is_lost and not (first and evidence.settings.is_copy):
            return Advice({}, is_settled=True)
        if first:
            return Advice(Counter(first), is_short=True)
        needs = Counter(fixed) + self._after_survey(evidence)
        if self.differs:
            return Advice({}, is_settled=True)
        crashes = (need for tier in evidence.tiers for need in survey.crashes(evidence, tier))
        return Advice(needs, is_short=any(s.shortfall for s in evidence.series) or any(crashes))
