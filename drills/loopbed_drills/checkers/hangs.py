"""The checker of hangs: outages outlast `patience` no more often than `coverage` allows."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_analysis.result import Finding
from loopbed_core.drills import Drill
from loopbed_core.models.promises import is_recovery
from loopbed_core.units import YEAR, counted, format_duration
from loopbed_drills.checkers import survey
from loopbed_drills.checkers.bounds import Span, chance_at_least, chance_at_most, martingale
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.series import Failover
from loopbed_drills.checkers.wording import MORE_DRILLS, SEE_LOGS, in_words, percent
from loopbed_drills.settings import Need

#: A drill that hung is made so many times more, and once more for each of those that hangs.
_REPEATS, _MOST_REPEATS = 3, 30
#: The chance of a false `differs`, 5% in all: for the tiers' drawn drills, and for repeats.
_LEVEL_OF_TIERS, _LEVEL_OF_REPEATS = 0.03, 0.02


class Excess(NamedTuple):
    """A member, a pair, a shared cause or a blackout whose hangs differ."""

    #: All of its drills.
    drills: list[Drill]
    #: The chance of a hang that the model gives it. If that is 0, a hang is a violation.
    allowed: float

    @property
    def hung(self) -> list[Drill]:
        return [each for each in self.drills if each.hang]

    def downtime(self, flows: Flows) -> Span:
        """The unavailability that it adds to the prediction."""
        always, predicted = _stakes(flows, self.drills[0])
        seen, tried = len(self.hung), len(self.drills)
        shares = (
            seen / tried,
            chance_at_least(seen, tried, 0.975),
            chance_at_most(seen, tried, 0.975),
        )
        return Span(*(always * share - predicted for share in shares))


def _stakes(flows: Flows, drill: Drill) -> tuple[float, float]:
    """The unavailability if this drill always hung, and the part of that which is predicted."""
    spec = flows.spec
    if is_recovery(spec, drill.kind, drill.fail):
        return 0.0, 0.0
    if drill.kind == "single":
        tier = spec.tier_of[drill.fail]
        own, each = flows.exposures[tier.name], tier.repair.mean / len(tier.members)
        return own.losses * each, own.handovers * each * (1 - tier.coverage)
    if drill.kind == "pair":
        return math.prod(spec.tier_of[name].down for name in (*drill.down, drill.fail)), 0.0
    if drill.kind == "shared":
        index = [cause.name for cause in spec.shared].index(drill.fail)
        shares = (flows.exposures[t.name].shares[index] * (1 - t.coverage) for t in spec.tiers)
        repair = flows.repairs[index]
        return float(flows.by_cause(flows.survived)[index] * repair), float(sum(shares) * repair)
    return 0.0, 0.0


def _allowed(evidence: Evidence, drill: Drill) -> float:
    tiers = evidence.tiers_of(drill)[: 1 if drill.kind == "pair" else None]
    if drill.of_a_tier or is_recovery(evidence.spec, drill.kind, drill.fail):
        return 0.0
    return 1 - math.prod(tier.coverage for tier in tiers)


def _too_often(failover: Failover) -> bool:
    hung = [each.hang for each in failover.drawn]
    return any(hung) and martingale(hung, failover.chances) >= failover.tiers / _LEVEL_OF_TIERS


def _since_hang(evidence: Evidence) -> dict[Need, list[Drill]]:
    """Each drill that has hung, with all like it from then on."""
    found: dict[Need, list[Drill]] = {}
    for each in evidence.drills if any(each.hang for each in evidence.drills) else ():
        of = evidence.tiers_of(each)[0].name if each.kind in ("single", "pair") else each.fail
        need = Need(each.kind, of, each.fault, repeat=True)
        if each.role == "leader":
            need = need._replace(role="leader")
        elif each.kind in ("single", "pair"):
            need = need._replace(members=(*each.down, each.fail))
        if each.hang or need in found:
            found.setdefault(need, []).append(each)
    return found


def repeats(evidence: Evidence) -> Iterator[Need]:
    """They look for one member or pair that always hangs, which the average could hide."""
    wanted, made = Counter[Need](), Counter[Need]()
    for need, drills in _since_hang(evidence).items():
        again = sum(1 if each.repeat else _REPEATS for each in drills[1:] if each.hang)
        wanted[need] = min(_REPEATS + again, _MOST_REPEATS)
        made[need] = sum(each.repeat for each in drills[1:])
    return (wanted - made).elements()


def _repeat_offences(evidence: Evidence) -> Iterator[Drill]:
    """The hangs of each drill that, once it had hung, went on hanging too often.

    The first hang only chooses what is tested. The n-th test gets 1/(n(n+1)) of the level, and
    those shares add up to 1.
    """
    for n, (first, *later) in enumerate(_since_hang(evidence).values(), 1):
        chances = [_allowed(evidence, first)] * len(later)
        if martingale([each.hang for each in later], chances) >= n * (n + 1) / _LEVEL_OF_REPEATS:
            yield from (each for each in (first, *later) if each.hang)


def _loss(drill: Drill) -> tuple[str, ...]:
    return drill.kind, *drill.down, drill.fail


def excesses(evidence: Evidence) -> Iterator[Excess]:
    drills: Sequence[Drill] = [*evidence.drills, *(each for each in evidence.cut_off if each.hang)]
    if not any(each.hang for each in drills):
        return
    guilty = {_loss(each) for each in _repeat_offences(evidence)}
    guilty |= {
        _loss(d) for failover in filter(_too_often, evidence.failovers) for d in failover.drawn
    }
    groups: dict[tuple[str, ...], list[Drill]] = defaultdict(list)
    for each in drills:
        groups[_loss(each)].append(each)
    for loss, own in groups.items():
        allowed = _allowed(evidence, own[0])
        if any(each.hang for each in own) and (not allowed or loss in guilty):
            yield Excess(own, allowed)


def _what_hung(evidence: Evidence, excess: Excess) -> str:
    first, hung = excess.hung[0], excess.hung
    if first.kind == "deploy":
        return f"{in_words(first)} takes the service down at {first.down[-1]}, and it stays down"
    if first.kind == "blackout" or is_recovery(evidence.spec, first.kind, first.fail):
        return f"the service does not come back by itself after {in_words(first)}, by {first.fault}"
    if all(each.return_outage for each in hung):
        what = f"after {in_words(first)}, the return takes the service down, and it stays down"
    else:
        model = "has a spare for it" if first.kind == "single" else "survives that"
        what = f"{in_words(first)} takes the service down, though the model {model}"
    held, failed = sum(each.held for each in hung), sum(each.held_failed for each in hung)
    if failed < 0.9 * held:
        what += f"; {percent(failed / held)} of requests go on failing"
    faults = " or ".join(sorted({each.fault_in_words for each in hung}))
    count = f"{len(hung)} of {counted(len(excess.drills), 'drill')} hung, by {faults}"
    count += f"; its coverage allows {excess.allowed:.2%}" if excess.allowed else ""
    yearly = max(excess.downtime(evidence.flows).value, 0) * YEAR
    return f"{what}: {format_duration(yearly, 2)} a year ({count})"


def _flaws(evidence: Evidence) -> Iterator[Finding]:
    step = f"{SEE_LOGS}; if it would have come back later, raise `patience`"
    for excess in excesses(evidence):
        number, rule = evidence.number(excess.hung[0]), "" if excess.allowed else "hang"
        yield Finding("hangs", "", "differs", _what_hung(evidence, excess), step, number, rule)


def _doubts(evidence: Evidence) -> Iterator[Finding]:
    for each in (each for each in evidence.failovers if each.hangs_too_often):
        name, count = each.tier.name, len(each.drawn)
        message = (
            f"{count - len(each.timed)} of {count} drills of {name} hung, which is more than its "
            "coverage allows, but could still be chance"
        )
        yield Finding("hangs", name, "inconclusive", message, MORE_DRILLS)
    yield from survey.not_made("hangs", "", [*repeats(evidence), *survey.overlaps(evidence)])


def check(evidence: Evidence) -> Iterator[Finding]:
    found, drills = list(_flaws(evidence)) or list(_doubts(evidence)), evidence.drills
    yield from found
    if drills and not found:
        hung = sum(each.hang for each in drills)
        message = f"{hung or 'none'} of {counted(len(drills), 'drill')} hung"
        yield Finding("hangs", "", "agrees", message + ", as `coverage` allows" * bool(hung))
