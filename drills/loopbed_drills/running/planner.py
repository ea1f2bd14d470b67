"""Which drill comes next. It does no I/O, and all of its chance comes from the seed."""

from __future__ import annotations

import random
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

from loopbed_core.drills import FIRST_LOOK, Background, Drill, Evidence
from loopbed_core.models.promises import failover_so_far
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.running import orders
from loopbed_drills.running.orders import REPEATS, Order
from loopbed_drills.running.singles import Deploys, Singles, StoppingRule
from loopbed_drills.running.watches import Watches

#: A repeat that hangs is repeated in its turn, up to this many times for one kind of drill.
_MOST_REPEATS = 30


class Planner:
    def __init__(
        self,
        spec: ServiceSpec,
        faults: Mapping[str, float],
        rule: StoppingRule,
        seed: int,
        *,
        cycles: int | None = None,
        blackout_fault: str | None = None,
        overlaps: bool = True,
        watches: Watches | None = None,
        only: Order | None = None,
        earlier: Sequence[Drill] = (),
    ) -> None:
        """`overlaps` are the drills of pairs and shared causes.

        `only` takes the place of all drills, and is timed by the `earlier` ones of its own run.
        """
        self.spec, self.rule, self.watches = spec, rule, watches or Watches()
        rng = self.rng = random.Random(f"{seed} others")
        self.blackout_fault, self.only, self.earlier = blackout_fault, only, earlier
        tiers = [] if only else [tier for tier in spec.tiers if tier.drill]
        series = [Singles(tier, faults, rule, seed, cycles) for tier in tiers if tier.spares]
        series += [Deploys(tier, {}, rule.deploys, seed, cycles) for tier in tiers if tier.deploys]
        #: By kind and tier.
        self.series = {(each.kind, each.tier.name): each for each in series}
        #: Blackouts, and later the drills that are chosen because of what was seen.
        self.urgent: deque[Order] = deque()
        if blackout_fault:
            self.urgent += [orders.blackout(tier, blackout_fault, rng) for tier in tiers]
        self.overlaps: deque[Order] = deque()
        if only:
            self.overlaps.append(only)
        elif overlaps:
            self.overlaps += [*orders.shared(spec, faults, rng), *orders.pairs(spec, faults, rng)]
        #: The tiers whose blackout has not ended. Their other drills wait for it.
        self.untested = {order.fail for order in self.urgent}
        self.under_way: list[Order] = []
        self.retries: Counter[Order] = Counter()
        self.drills: list[Drill] = []
        self.background = Background()
        #: Whether the verdict is known, whatever is still to do.
        self.settled = False
        self.out_of_time = False

    @property
    def _so_far(self) -> Evidence:
        return Evidence(self.drills, background=self.background)

    def _tiers(self, order: Order) -> set[str]:
        return {self.spec.tier_of[member].name for member in (*order.first, *order.members)}

    def _queues(self) -> list[deque[Order]]:
        """The first singles come early, since they find most of what there is to find."""
        singles = sorted(self.series.values(), key=lambda each: each.started)
        early = [each.queue for each in singles if each.started < FIRST_LOOK]
        late = [each.queue for each in singles if each.started >= FIRST_LOOK]
        return [self.urgent, *early, self.overlaps, *late]

    @property
    def waiting(self) -> int:
        return 0 if self.out_of_time else sum(map(len, self._queues()))

    @property
    def is_over(self) -> bool:
        return self.settled or not (self.waiting or self.under_way)

    def take(self) -> Order | None:
        """None if there is nothing to start until a drill under way has ended."""
        for queue in filter(None, [] if self.out_of_time else self._queues()):
            tiers = self._tiers(queue[0])
            if queue[0].kind == "blackout" or not tiers & self.untested:
                order = self._timed(queue.popleft(), self.earlier or self.drills)
                self.under_way.append(order)
                return order
        return None

    def _timed(self, order: Order, drills: Sequence[Drill]) -> Order:
        """With the times for which to hold its fault, as these drills suggest them."""
        tiers = self._tiers(order)
        delays = (each.delay for each in drills if each.kind == "blackout" and each.fail in tiers)
        unknown = (tier for tier in self.spec.tiers if tier.unknown and tier.name in tiers)
        measured = max((failover_so_far(tier, drills) for tier in unknown), default=0.0)
        return replace(
            order,
            delay=max(delays, default=0.0),
            watch=self.watches.time_for(order, self.spec, drills),
            measured=2 * measured if order.kind == "blackout" else measured,
        )

    def put_back(self, order: Order) -> None:
        self.under_way.remove(order)
        self.urgent.append(order)

    def record(self, order: Order, drill: Drill, background: Background) -> None:
        self.under_way.remove(order)
        self.drills.append(drill)
        self.background += background
        evidence = self._so_far
        if self.only:
            return
        if drill.kind != order.kind:  # a pair's first member hung, so the second was not tried
            self.retries[order] += 1
            if self.retries[order] < REPEATS:
                self.overlaps.append(order)
        elif drill.hang:
            self._repeat(order)
        if order.kind == "blackout":
            self._after_blackout(drill)
        elif own := self.series.get((order.kind, self.spec.tier_of[order.members[0]].name)):
            self._after_single(own, drill, evidence)
        self.settled |= self.rule.is_settled(evidence)
        self._look_last()

    def _repeat(self, order: Order) -> None:
        kind = replace(order, wait=0.0, watch=0.0, measured=0.0, repeat=True, candidates=())
        count = 1 if order.repeat and self.retries[kind] else REPEATS
        for _ in range(count if self.retries[kind] < _MOST_REPEATS else 0):
            self.retries[kind] += 1
            self.urgent.append(replace(order, repeat=True, wait=self.rng.random()))

    def _after_blackout(self, drill: Drill) -> None:
        self.untested.discard(drill.fail)
        if drill.blind:  # its other drills would measure nothing
            self.overlaps = deque(o for o in self.overlaps if drill.fail not in self._tiers(o))
            for each in self.series.values():
                if each.tier.name == drill.fail:
                    each.close()

    def _after_single(self, singles: Singles, drill: Drill, evidence: Evidence) -> None:
        was_closed = singles.closed
        singles.record(drill, evidence)
        self.settled |= singles.differs
        just_closed = singles.closed and not was_closed and not singles.cycles
        if just_closed and not singles.rule.is_futile(singles.tier, evidence):
            self.urgent += singles.leftovers()
        if not drill.repeat and singles.done == min(FIRST_LOOK, singles.cycles or FIRST_LOOK):
            self._black_out_again(singles)

    def _black_out_again(self, singles: Singles) -> None:
        """A blackout must outlast the failover, whose length the first one could not know."""
        measured = singles.tier.unknown and failover_so_far(singles.tier, self.drills)
        if singles.kind == "single" and self.blackout_fault and measured:
            self.urgent.append(orders.blackout(singles.tier, self.blackout_fault, self.rng))

    def restore(self, drill: Drill, background: Background) -> None:
        """Take in a drill of the run that is resumed, in place of the order most like it."""

        def likeness(order: Order) -> tuple[bool, ...]:
            same_member = bool(order.aim) or order.fail == drill.fail
            return order.aim == drill.role, same_member, order.fault == drill.fault

        def fits(order: Order) -> bool:
            if (order.kind, order.repeat) != (drill.kind, drill.repeat):
                return False
            if drill.kind == "single":
                drawn = not order.repeat or order.aim
                return drill.fail in order.candidates if drawn else drill.fail == order.fail
            return order.fail == drill.fail and set(order.first) <= set(drill.down)

        found = [(order, queue) for queue in self._queues() for order in queue if fits(order)]
        if not found:
            self.drills.append(drill)
            self.background += background
            return
        order, queue = max(found, key=lambda each: likeness(each[0]))
        queue.remove(order)
        self.under_way.append(order)
        self.record(order, drill, background)

    @property
    def is_short(self) -> bool:
        """Whether some tier has yet to reach its resolution."""
        still_open = (each for each in self.series.values() if not each.closed)
        return any(each.rule.is_short(each.tier, self._so_far) for each in still_open)

    def run_out_of_time(self) -> None:
        """Those under way still end, or the slowest drills would be the ones left out."""
        self.out_of_time |= bool(self.waiting) or not all(s.closed for s in self.series.values())
        self._look_last()

    def _look_last(self) -> None:
        if self.out_of_time and not self.under_way:
            for each in self.series.values():
                each.look_last(self._so_far)

    def evidence(self) -> Evidence:
        missing = [f"{k} drills of {name}" for (k, name), s in self.series.items() if not s.closed]
        waiting = [*self.under_way, *self.urgent, *self.overlaps]
        kinds = Counter("repeated" if order.repeat else order.kind for order in waiting)
        del kinds["single"], kinds["deploy"]
        missing += [f"{n} {kind} {'drills' if n > 1 else 'drill'}" for kind, n in kinds.items()]
        found = Evidence(self.drills[:], missing, background=self.background)
        cut = [each for each in self.series.values() if each.done == each.cycles]
        if unmet := sorted(pair for each in cut for pair in each.unmet):
            some = ", ".join(f"{member} by {fault}" for member, fault in unmet[:5])
            found.notes.append(f"--cycles ended the drills before these were tried: {some}")
        return found

    @property
    def to_do(self) -> int:
        """The drills that are planned so far, and have not ended."""
        return self.waiting + len(self.under_way)
