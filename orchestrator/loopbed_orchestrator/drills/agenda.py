"""Which drill comes next. All of its chance comes from the seed."""

from __future__ import annotations

import itertools
import random
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from loopbed_core.drills import Drill, DrillKind
from loopbed_core.models.service import ServiceSpec, Tier

FIRST_LOOK, REPEATS, MOST_PAIRS = 10, 3, 50
#: Whether a tier's verdict, after these drills, is "agrees", "differs" or still open.
Rule = Callable[[Tier, Sequence[Drill]], str]


@dataclass(frozen=True)
class Order:
    kind: DrillKind
    fail: str
    fault: str
    #: The members to break, and one that is to be down before them.
    members: tuple[str, ...]
    first: tuple[str, ...] = ()
    #: The random wait before the fault, as a share of the longest.
    wait: float = 0.0
    repeat: bool = False


class _Singles:
    """A tier's single drills. None starts beyond a look, so a look never misses the slow ones."""

    def __init__(
        self, tier: Tier, faults: Mapping[str, float], seed: int, most: int | None
    ) -> None:
        self.tier, self.faults, self.seed, self.most = tier, faults, seed, most
        self.orders = self._draws()
        self.started = self.done = 0
        self.unmet = set(itertools.product(tier.members, faults))
        self.look = min(FIRST_LOOK, most or FIRST_LOOK)
        self.closed = False

    def _draws(self) -> Iterator[Order]:
        rng = random.Random(f"{self.seed} singles {self.tier.name}")
        while True:
            member = rng.choice(self.tier.members)
            [fault] = rng.choices(list(self.faults), list(self.faults.values()))
            yield Order("single", member, fault, (member,), wait=rng.random())

    def move_on(self) -> None:
        """To the next doubling; or sooner, to where each member has met each fault."""
        doubled = FIRST_LOOK << (self.look // FIRST_LOOK).bit_length()
        unmet, coming = set(self.unmet), itertools.islice(self._draws(), self.look, doubled)
        for count, order in enumerate(coming if unmet and not self.most else [], self.look + 1):
            unmet.discard((order.fail, order.fault))
            if not unmet:
                doubled = count
                break
        self.look = min(doubled, self.most or doubled)


class Agenda:
    def __init__(
        self,
        spec: ServiceSpec,
        faults: Mapping[str, float],
        rule: Rule,
        seed: int,
        cycles: int | None = None,
        *,
        singles_only: bool = False,
    ) -> None:
        self.spec, self.faults, self.rule = spec, faults, rule
        self.rng = random.Random(f"{seed} others")
        self.tiers = [tier for tier in spec.tiers if tier.drill]
        self.singles = {t.name: _Singles(t, faults, seed, cycles) for t in self.tiers if t.spares}
        others = [] if singles_only else [*self._shared(), *self._pairs(), *self._blackouts()]
        self.others, self.repeats = deque(others), deque[Order]()
        self.under_way: list[Order] = []
        self.retries: Counter[Order] = Counter()
        self.drills: list[Drill] = []
        #: Whether a look has found that a tier differs.
        self.differs = False

    def _order(
        self, kind: DrillKind, fail: str, fault: str, members: Sequence[str], *first: str
    ) -> Order:
        return Order(kind, fail, fault, tuple(members), first, self.rng.random())

    def _fault(self) -> str:
        return self.rng.choices(list(self.faults), list(self.faults.values()))[0]

    def _shared(self) -> Iterator[Order]:
        faults = sorted(self.faults, key=lambda fault: -self.faults[fault])
        for cause in self.spec.shared:
            breakable = cause.drill and all(self.spec.tier_of[m].drill for m in cause.members)
            if breakable and self.spec.survives(cause.members):
                for fault in itertools.islice(itertools.cycle(faults), REPEATS):
                    yield self._order("shared", cause.name, fault, cause.members)

    def _pairs(self) -> Iterator[Order]:
        """Likeliest first; and among equals, within a tier first, where quorums are."""
        spared = [tier for tier in self.tiers if tier.spares]
        couples = list(itertools.combinations_with_replacement(spared, 2))
        couples.sort(key=lambda two: (-two[0].down * two[1].down, two[0] is not two[1]))
        room = MOST_PAIRS
        for a, b in couples:
            if room and (a is not b or a.spares > 1):
                within = itertools.combinations(a.members, 2)
                pairs = list(within if a is b else itertools.product(a.members, b.members))
                for pair in self.rng.sample(pairs, min(room, len(pairs))):
                    first, second = self.rng.sample(pair, 2)
                    room -= 1
                    yield self._order("pair", second, self._fault(), [second], first)

    def _blackouts(self) -> Iterator[Order]:
        for tier in self.tiers:
            taken = sorted(self.rng.sample(tier.members, tier.spares + 1), key=tier.members.index)
            fault = "kill" if "kill" in self.faults else self._fault()
            yield self._order("blackout", tier.name, fault, taken)

    def take(self) -> Order | None:
        """None if there is nothing to start until a drill under way has ended."""
        ready = [each for each in self.singles.values() if each.started < each.look]
        behind = min(ready, key=lambda each: each.started, default=None)
        if self.repeats:
            order = self.repeats.popleft()
        elif behind and (behind.started < FIRST_LOOK or not self.others):
            behind.started += 1
            order = next(behind.orders)
        elif self.others:
            order = self.others.popleft()
        else:
            return None
        self.under_way.append(order)
        return order

    def record(self, order: Order, drill: Drill) -> None:
        self.under_way.remove(order)
        self.drills.append(drill)
        if drill.kind != order.kind:  # a pair's first member hung, so the second was not tried
            self.retries[order] += 1
            self.others += [order] * (self.retries[order] < REPEATS)
        elif drill.hang and not order.repeat:
            waits = (self.rng.random() for _ in range(REPEATS))
            self.repeats += [replace(order, repeat=True, wait=wait) for wait in waits]
        if order.kind == "single" and not order.repeat:
            self._count(self.singles[self.spec.tier_of[order.fail].name], order)

    def _count(self, singles: _Singles, order: Order) -> None:
        singles.done += 1
        singles.unmet.discard((order.fail, order.fault))
        if singles.done < singles.look:
            return
        verdict = self.rule(singles.tier, self.drills)
        self.differs |= verdict == "differs"
        enough = singles.done == singles.most
        singles.closed = enough or (verdict == "agrees" and not singles.most and not singles.unmet)
        if not singles.closed:
            singles.move_on()

    @property
    def missing(self) -> list[str]:
        """What is still to do, in words. Nothing, once all is done."""
        waiting = [*self.under_way, *self.repeats, *self.others]
        kinds = Counter("repeated" if o.repeat else o.kind for o in waiting)
        del kinds["single"]
        return [f"single drills of {name}" for name, s in self.singles.items() if not s.closed] + [
            f"{count} {kind} drill{'s' * (count > 1)}" for kind, count in kinds.items()
        ]

    @property
    def unmet(self) -> list[tuple[str, str]]:
        """The members and faults that have not met."""
        return sorted(each for singles in self.singles.values() for each in singles.unmet)

    @property
    def share_done(self) -> float:
        coming = sum(each.look - each.started for each in self.singles.values())
        left = coming + len(self.under_way) + len(self.repeats) + len(self.others)
        return len(self.drills) / max(len(self.drills) + left, 1)
