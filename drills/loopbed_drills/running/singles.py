"""A tier's single drills, or its deploys, in batches.

A tier can agree only when a whole batch has ended. Slow drills end last, so a look at the drills
that have ended so far would flatter the system.
"""

from __future__ import annotations

import itertools
import random
from collections import deque
from collections.abc import Mapping
from typing import Protocol

from loopbed_core.drills import FIRST_LOOK, Drill, DrillKind, Evidence, Role
from loopbed_core.models.service import Tier
from loopbed_drills.running import orders
from loopbed_drills.running.orders import Order


class TierRule(Protocol):
    """When a tier has had enough drills of one kind."""

    def look(self, tier: Tier, evidence: Evidence, *, last: bool = False) -> str: ...

    def next_batch(self, tier: Tier, evidence: Evidence) -> Mapping[Role | None, int]: ...

    def is_short(self, tier: Tier, evidence: Evidence) -> bool: ...

    def is_futile(self, tier: Tier, evidence: Evidence) -> bool: ...


class StoppingRule(TierRule, Protocol):
    """What the analysis tells the planner. It is all that the planner learns of the model."""

    @property
    def deploys(self) -> TierRule: ...

    def is_settled(self, evidence: Evidence) -> bool: ...


class Singles:
    kind: DrillKind = "single"

    def __init__(
        self,
        tier: Tier,
        faults: Mapping[str, float],
        rule: TierRule,
        seed: int,
        cycles: int | None,
    ) -> None:
        self.tier, self.faults, self.rule, self.cycles = tier, faults, rule, cycles
        self.rng = random.Random(f"{seed} {self.kind}s {tier.name}")
        self.queue: deque[Order] = deque()
        #: Of the drawn drills.
        self.planned = self.done = 0
        #: The members and faults that have not met.
        self.unmet = set(itertools.product(tier.members, faults))
        self.closed = self.differs = False
        self._plan(Evidence())

    @property
    def started(self) -> int:
        return self.planned - len(self.queue)

    def _order(self, aim: Role | None) -> Order:
        return orders.single(self.tier, self.faults, aim, self.rng)

    def _plan(self, evidence: Evidence) -> None:
        batch = self.rule.next_batch(self.tier, evidence)
        room = self.cycles - self.planned if self.cycles else sum(batch.values())
        # Each role is spread evenly, so that a batch that is cut short has its share of both.
        spread = [(n / count, aim) for aim, count in batch.items() for n in range(min(count, room))]
        for _, aim in sorted(spread, key=lambda each: each[0])[:room]:
            self.queue.append(self._order(aim))
            self.planned += 1

    def close(self) -> None:
        self.closed = True
        self.planned -= len(self.queue)
        self.queue.clear()

    def record(self, drill: Drill, evidence: Evidence) -> None:
        self.unmet.discard((drill.fail, drill.fault))
        if drill.repeat:
            return
        self.done += 1
        doublings, rest = divmod(self.done, FIRST_LOOK)
        batch_ended = self.done == self.planned
        if self.closed or not (batch_ended or (not rest and doublings.bit_count() == 1)):
            return
        verdict = self.rule.look(self.tier, evidence)
        self.differs |= verdict == "differs"
        if self.cycles:
            enough = self.done == self.cycles
        else:
            agrees = batch_ended and verdict == "agrees"
            enough = agrees or self.rule.is_futile(self.tier, evidence)
        if enough:
            self.close()
        elif batch_ended:
            self._plan(evidence)

    def leftovers(self) -> list[Order]:
        """A drill for each member and fault that chance has not brought together."""
        return [
            Order("single", member, fault, (member,), wait=self.rng.random(), repeat=True)
            for member, fault in sorted(self.unmet)
        ]

    def look_last(self, evidence: Evidence) -> None:
        """When the budget has run out, and the drills under way have ended."""
        ready = self.done >= FIRST_LOOK and not (self.closed or self.cycles or self.unmet)
        if ready and self.rule.look(self.tier, evidence, last=True) == "agrees":
            self.close()


class Deploys(Singles):
    kind = "deploy"

    def _order(self, aim: Role | None) -> Order:
        return orders.deploy(self.tier, self.rng)
