"""What the planner asks a copy to do, and the drills whose number the scenario fixes."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from loopbed_core.drills import DrillKind, Role, Strip
from loopbed_core.models.promises import tier_of
from loopbed_core.models.service import ServiceSpec, Tier

REPEATS, MOST_PAIRS = 3, 50


@dataclass(frozen=True)
class Order:
    kind: DrillKind
    #: The member; or the shared cause; or the tier, for a blackout.
    fail: str
    fault: str
    #: The members to break, and one that is to be down before them.
    members: tuple[str, ...]
    first: tuple[str, ...] = ()
    #: The random wait before the fault, as a share of the longest.
    wait: float = 0.0
    repeat: bool = False
    #: The role to aim at in place of `fail`: the first of `candidates` that has it is broken.
    aim: Role | None = None
    candidates: tuple[str, ...] = ()
    #: How long the probe took to notice the tier's blackout. A fault is held for longer.
    delay: float = 0.0
    #: How long to hold a fault that leaves the member its clients, even if probes pass.
    watch: float = 0.0
    #: What stands in for a failover that is unknown.
    measured: float = 0.0


def expected_failover(spec: ServiceSpec, order: Order) -> float:
    """The longest that is promised for any member that it breaks, or was measured so far."""
    promised = (spec.tier_of[member].failover.mean for member in (*order.first, *order.members))
    return max(order.measured, *promised)


def draw_fault(faults: Mapping[str, float], rng: random.Random) -> str:
    return rng.choices(list(faults), list(faults.values()))[0]


def single(tier: Tier, faults: Mapping[str, float], aim: Role | None, rng: random.Random) -> Order:
    """Members are drawn, not taken in turn, since turns would chase or dodge a leader."""
    members = tuple(rng.sample(tier.members, len(tier.members)))
    fault, wait = draw_fault(faults, rng), rng.random()
    return Order("single", members[0], fault, members[:1], wait=wait, aim=aim, candidates=members)


def blackout(tier: Tier, fault: str, rng: random.Random) -> Order:
    taken = sorted(rng.sample(tier.members, tier.spares + 1), key=tier.members.index)
    return Order("blackout", tier.name, fault, tuple(taken), wait=rng.random())


def deploy(tier: Tier, rng: random.Random) -> Order:
    return Order("deploy", tier.name, "deploy", tier.members, wait=rng.random())


def again(spec: ServiceSpec, strip: Strip) -> Order:
    """The order that makes this drill once more."""
    drill = strip.drill
    tier = tier_of(spec, drill)
    if tier is None:
        members = next(cause.members for cause in spec.shared if cause.name == drill.fail)
    elif drill.kind == "deploy":
        members = tier.members
    else:
        members = tuple(drill.down) if drill.kind == "blackout" else (drill.fail,)
    order = Order(drill.kind, drill.fail, drill.fault, members, wait=strip.wait)
    if drill.kind == "pair":
        return replace(order, first=tuple(drill.down))
    if tier and drill.role:
        candidates = tuple(dict.fromkeys([drill.fail, *tier.members]))
        return replace(order, aim=drill.role, candidates=candidates)
    return order


def peers(spec: ServiceSpec, order: Order) -> dict[str, str]:
    """For each member that is broken, another of its tier; if it can be, one that is not broken."""
    rng, broken, found = random.Random(order.wait), (*order.first, *order.members), {}
    for member in broken:
        if others := [each for each in spec.tier_of[member].members if each != member]:
            found[member] = rng.choice([each for each in others if each not in broken] or others)
    return found


def shared(spec: ServiceSpec, faults: Mapping[str, float], rng: random.Random) -> Iterator[Order]:
    likeliest = sorted(faults, key=lambda fault: -faults[fault])
    for cause in spec.shared:
        breakable = cause.drill and all(spec.tier_of[member].drill for member in cause.members)
        if breakable and spec.survives(cause.members):
            for fault in itertools.islice(itertools.cycle(likeliest), REPEATS):
                yield Order("shared", cause.name, fault, tuple(cause.members), wait=rng.random())


def pairs(spec: ServiceSpec, faults: Mapping[str, float], rng: random.Random) -> Iterator[Order]:
    """Likeliest first; and among equals, within a tier first, where quorums are."""
    spared = [tier for tier in spec.tiers if tier.drill and tier.spares]
    couples = list(itertools.combinations_with_replacement(spared, 2))
    couples.sort(key=lambda two: (-two[0].down * two[1].down, two[0] is not two[1]))
    room = MOST_PAIRS
    for a, b in couples:
        if room and (a is not b or a.spares > 1):
            within = itertools.combinations(a.members, 2)
            found = list(within if a is b else itertools.product(a.members, b.members))
            for pair in rng.sample(found, min(room, len(found))):
                first, second = rng.sample(pair, 2)
                room -= 1
                fault = draw_fault(faults, rng)
                yield Order("pair", second, fault, (second,), (first,), rng.random())
