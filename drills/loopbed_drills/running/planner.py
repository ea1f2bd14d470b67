"""Which drill comes next. It does no I/O, and all of its chance comes from the seed."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable, Sequence

from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.running import plans
from loopbed_drills.running.plans import DrillPlan
from loopbed_drills.settings import Advice, Need, Settings

#: A drill may miss its aim, as when nobody leads. One of the survey, or a pair, is tried so often.
_MOST_TRIES = 3


class Planner:
    def __init__(
        self,
        spec: ServiceSpec,
        settings: Settings,
        advise: Callable[[], Advice],
        drills: Sequence[Drill],
        only: DrillPlan | None = None,
    ) -> None:
        """Faults are timed by the `drills` so far. `only` takes the place of all others."""
        self.spec, self.settings, self.drills, self.only = spec, settings, drills, only
        self.advise = advise
        self.rng = random.Random(f"{settings.seed} {len(drills)}")
        self.advice = Advice({only.need: 1}) if only else advise()
        self.under_way: list[DrillPlan] = []
        self.tries: Counter[Need] = Counter()
        self.out_of_time = False

    @property
    def needs(self) -> Counter[Need]:
        needs = self.advice.needs.items()
        return Counter({need: count for need, count in needs if self.tries[need] < _MOST_TRIES})

    @property
    def is_surveying(self) -> bool:
        return any(need.survey for need in self.needs)

    @property
    def waiting(self) -> Counter[Need]:
        """Those that can start now. All others wait for the survey."""
        left, surveying = self.needs - Counter(p.need for p in self.under_way), self.is_surveying
        ready = {need: count for need, count in left.items() if need.survey == surveying}
        return Counter({} if self.out_of_time else ready)

    @property
    def is_over(self) -> bool:
        """When time is up, drills under way still end, or the slowest would be left out."""
        return not self.waiting and (not self.under_way or self.advice.is_settled)

    def _draw_fault(self, need: Need, members: Sequence[str]) -> str:
        """The survey has made each fault once, so the rarer ones wait for the others."""
        if need.fault or need.kind == "deploy":
            return need.fault or "deploy"
        tier = self.spec.tier_of[members[0]]
        shares = self.settings.faults_of(tier)
        if len(set(shares.values())) == 1:
            return self.rng.choice(list(shares))
        made = Counter(d.fault for d in self.drills if d.fail in tier.members and not d.repeat)
        total = made.total() + self.needs.total()
        weights = [max(share * total - made[fault], 1e-6) for fault, share in shares.items()]
        return self.rng.choices(list(shares), weights)[0]

    def take(self) -> DrillPlan | None:
        """None if there is nothing to start until a drill under way has ended."""
        if not (waiting := self.waiting):
            return None
        need = next(iter(waiting))
        if not (need.fault or need.members):  # so that a batch that is cut short has some of each
            drawn = {each: n for each, n in waiting.items() if not (each.fault or each.members)}
            [need] = self.rng.choices(list(drawn), list(drawn.values()))
        members = plans.members_for(need, self.spec, self.rng)
        plan = DrillPlan(need, self._draw_fault(need, members), members, self.rng.random())
        self.under_way.append(plans.timed(self.only or plan, self.spec, self.settings, self.drills))
        return self.under_way[-1]

    def leave_out(self, tier: str, fault: str) -> None:
        """That is in the history by now."""
        self.settings = self.settings.without(tier, fault)
        self.advice = self.advice if self.only else self.advise()

    def put_back(self, plan: DrillPlan) -> None:
        self.under_way.remove(plan)

    def end(self, *ended: DrillPlan) -> None:
        """They are in the history by now."""
        for plan in ended:
            self.under_way.remove(plan)
            need = plan.need
            self.tries[need] += (need.survey or need.kind == "pair") and not need.repeat
        self.advice = Advice({}) if self.only else self.advise()
