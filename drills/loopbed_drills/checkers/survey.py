"""The drills whose number the scenario fixes. Each function gives those that are still to make."""

from __future__ import annotations

import itertools
import random
from collections import Counter
from collections.abc import Iterable, Iterator

from loopbed_analysis.result import Finding
from loopbed_core.drills import Drill
from loopbed_core.models.service import Tier
from loopbed_core.units import counted
from loopbed_drills.checkers.bounds import DrillCount, more_drills
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.wording import MORE_DRILLS
from loopbed_drills.settings import Need

_PER_CAUSE, _MOST_PAIRS = 3, 50


def _is_chosen(drill: Drill) -> bool:
    return drill.repeat and not drill.survey


def blackouts(evidence: Evidence, tier: Tier) -> Iterator[Need]:
    """A blackout must outlast the failover, so one that is unknown needs a second."""
    made = Counter(each.fault for each in evidence.of("blackout", tier) if not each.repeat)
    faults = evidence.settings.blackouts
    yield from (Need("blackout", tier.name, each, survey=True) for each in faults if not made[each])
    is_measured = any(each.cost for each in evidence.of("single", tier))
    if tier.unknown and is_measured and faults and made[faults[0]] == 1:
        yield Need("blackout", tier.name, faults[0])


def rows(evidence: Evidence, tier: Tier) -> Iterator[Need]:
    """Each role, or member, by each fault that the probe is not blind to."""
    blind = {each.fault for each in evidence.of("blackout", tier) if each.blind}
    for fault in (each for each in evidence.settings.faults_of(tier) if each not in blind):
        made = [each for each in evidence.of("single", tier) if each.fault == fault and each.survey]
        members = [each for each in tier.members if all(drill.fail != each for drill in made)]
        need = Need("single", tier.name, fault, survey=True)
        if tier.name in evidence.settings.led and all(each.role for each in made):
            roles = (r for r in ("leader", "follower") if all(each.role != r for each in made))
            yield from (
                need._replace(role="leader" if r == "leader" else "follower") for r in roles
            )
        else:
            yield from (need._replace(members=(each,)) for each in members)


def confirmations(evidence: Evidence, tier: Tier) -> Iterator[Need]:
    """Of outages that came again and again in one drill. With no known role, it takes a few."""
    singles = evidence.of("single", tier)
    recurring = Counter((each.role, each.fault) for each in singles if each.recurring)
    for drill in (each for each in singles if each.recurring):
        row = drill.role, drill.fault
        tries = sum(
            each.survey and each.repeat and (each.role, each.fault) == row for each in singles
        )
        most = 1 if drill.role or tier.shares_load else 2 * len(tier.members)
        if recurring[row] == 1 and tries < most:
            members = () if drill.role or tries else (drill.fail,)
            yield Need("single", tier.name, drill.fault, drill.role, members, True, True)


def leftovers(evidence: Evidence, tier: Tier) -> Iterator[Need]:
    """The members and faults that chance has not brought together."""
    met = {(each.fail, each.fault) for each in evidence.of("single", tier)}
    for member, fault in itertools.product(tier.members, evidence.settings.faults_of(tier)):
        if (member, fault) not in met:
            yield Need("single", tier.name, fault, members=(member,), repeat=True)


def crash_draws(evidence: Evidence, tier: Tier) -> tuple[list[str], DrillCount]:
    """For a tier with no spare: the faults that try its data, and the drills by them."""
    faults = evidence.settings.faults_of(tier)
    crashes = [each for each in faults if each in evidence.settings.crashes] or list(faults)
    own = (each for each in evidence.of("single", tier) if not _is_chosen(each))
    return crashes, DrillCount(
        sum(each.fault in crashes and each.lost is not None for each in own), 1
    )


def crashes(evidence: Evidence, tier: Tier) -> Iterator[Need]:
    """A store with no spare may lose writes in only some of its crashes."""
    if evidence.settings.reads and not tier.spares:
        faults, draws = crash_draws(evidence, tier)
        more = more_drills([draws], evidence.settings.rarest, 1)
        for index in range(draws.drills, draws.drills + more):
            yield Need("single", tier.name, faults[index % len(faults)])


def _faults_for(evidence: Evidence, members: tuple[str, ...]) -> Counter[str]:
    """A cause that takes the service down is drilled only for the data, by each kind of crash."""
    spec, settings = evidence.spec, evidence.settings
    if spec.survives(members):
        faults = settings.faults_of(spec.tier_of[members[0]])
        likeliest = itertools.cycle(sorted(faults, key=lambda fault: -faults[fault]))
        return Counter(itertools.islice(likeliest, _PER_CAUSE))
    if not (settings.reads or settings.verifies):
        return Counter()
    met = (fault for member in members for fault in settings.faults_of(spec.tier_of[member]))
    return Counter({fault: _PER_CAUSE for fault in met if fault in settings.crashes})


def _shared(evidence: Evidence) -> Iterator[Need]:
    spec = evidence.spec
    for cause in spec.shared:
        if cause.drill and all(spec.tier_of[member].drill for member in cause.members):
            own = (each for each in evidence.drills if each.kind == "shared" and not each.repeat)
            made = Counter(each.fault for each in own if each.fail == cause.name)
            left = _faults_for(evidence, cause.members) - made
            yield from (Need("shared", cause.name, fault) for fault in left.elements())


def _pairs(evidence: Evidence) -> Iterator[tuple[str, ...]]:
    """Likeliest first; and among equals, within a tier first, where quorums are."""
    rng = random.Random(evidence.settings.seed)
    spared = [tier for tier in evidence.tiers if tier.spares]
    couples = list(itertools.combinations_with_replacement(spared, 2))
    couples.sort(key=lambda two: (-two[0].down * two[1].down, two[0] is not two[1]))
    for a, b in couples:
        if a is not b or a.spares > 1:
            within = itertools.combinations(a.members, 2)
            found = list(within if a is b else itertools.product(a.members, b.members))
            drawn = rng.sample(found, min(_MOST_PAIRS, len(found)))
            yield from (tuple(rng.sample(pair, 2)) for pair in drawn)


def overlaps(evidence: Evidence) -> Iterator[Need]:
    """The shared causes, and the pairs that the model survives."""
    if evidence.settings.is_copy:
        yield from _shared(evidence)
        made = {(*d.down, d.fail) for d in evidence.drills if d.kind == "pair" and not d.repeat}
        for pair in itertools.islice(_pairs(evidence), _MOST_PAIRS):
            if pair not in made:
                yield Need("pair", evidence.spec.tier_of[pair[1]].name, members=pair)


def not_made(checker: str, of: str, needs: Iterable[Need]) -> Iterator[Finding]:
    if left := list(dict.fromkeys(needs)):
        names = [
            " ".join(
                [
                    " and ".join(each.members) or each.role or each.of,
                    *(["by", each.fault] if each.fault else []),
                ]
            )
            for each in left
        ]
        kinds = " and ".join(dict.fromkeys(each.kind for each in left))
        rest = f", and {counted(len(names) - 3, 'other')}" if len(names) > 3 else ""
        message = f"these {kinds} drills were not made: {', '.join(names[:3])}{rest}"
        yield Finding(checker, of, "inconclusive", message, MORE_DRILLS)
