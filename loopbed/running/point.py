"""One point: hands the orchestrator a stopping rule, and the analysis the tallies."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from msgspec import structs

from loopbed.options import Options
from loopbed_analysis.judging.ageing import decline
from loopbed_analysis.judging.points import judged
from loopbed_analysis.judging.stopping import wanted
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.knobs import predict_fully
from loopbed_analysis.result import PointResult, Status, Stopped
from loopbed_core.scenarios.scenario import Point
from loopbed_core.system.tasks import cancel
from loopbed_core.tally import Tally, Violation
from loopbed_node.hosting import stuck
from loopbed_orchestrator.campaign.experiment import Backend, Job, Outcome, experiment_for
from loopbed_orchestrator.campaign.waves import Campaign
from loopbed_orchestrator.compared.baseline import WithBaseline

#: A doubt that so many batches of a soak test do not settle leaves the point open.
_MOST_BATCHES = 4


async def grow_old(
    campaign: Campaign, judge: Judge, backend: Backend, tell: Callable[[str], None]
) -> Tally:
    """What the soak test adds to the point's tally: their age, and any fault."""
    lives = Tally()
    for number in range(_MOST_BATCHES):
        if not (job := campaign.paired_job(backend, old=True, number=number)):
            return Tally()
        if not number:
            tell("running a soak test, to show leaks; through a broker that takes a minute or so")
        lives += (await backend.run(job)).tally
        found = None if lives.final else decline(judge, campaign.tally, lives)
        if not found or found.certain:
            break
    ended = Tally(oldest=lives.oldest, halted=lives.halted and f"in the soak test, {lives.halted}")
    violations = lives.violations
    if found and found.certain:
        shown = lives.exhibit or Violation("age", "")
        clauses = filter(None, [found.text, shown.message])
        violations = [structs.replace(shown, message="; ".join(clauses))]
    elif found:
        ended.halted = f"{found.text}, which could still be chance"
    if violations:
        ended.violations = [structs.replace(violations[0], point=campaign.point, lane=None)]
        ended.suspects, ended.excess = lives.suspects, lives.excess
    return ended


_TO_FIND_STUCK = 3 * stuck.LOOKS * stuck.INTERVAL
_NOT_OLD = (
    "the soak test did not end within the budget, so a leak may have gone unseen; "
    "try a longer --budget, or --on sim"
)


class PointRun:
    def __init__(
        self,
        model: str,
        index: int,
        point: Point,
        options: Options,
        on_batch: Callable[[Job, Outcome], None],
        recall: Callable[[Job], Tally | None],
    ) -> None:
        self.params, self.options = point.params, options
        prediction = predict_fully(model, point)
        measures = () if point.spec.scripted else point.spec.own_measures
        self.judge = Judge(
            measures,
            prediction,
            options.precision,
            options.tolerance,
            options.cycles,
            options.sampling == "plain",
            options.one_sided,
        )
        speed = (options.speed or point.spec.real_speed) if options.clock == "real" else None
        self.campaign = Campaign(
            experiment_for(model, point.spec, prediction.given, speed),
            options.seed,
            index,
            biased=options.sampling == "auto",
            cycles=options.cycles,
            rule=partial(wanted, self.judge),
            on_batch=on_batch,
            recall=recall,
        )
        #: All finished batches, in whatever order they came: only for showing progress.
        self.seen, self.seen_reach = Tally(), 0.0
        self.final: PointResult | None = None

    def see(self, job: Job, tally: Tally) -> None:
        if job.reach > self.seen_reach:  # the campaign has begun anew
            self.seen, self.seen_reach = Tally(), job.reach
        self.seen += tally

    async def measure(self, backend: Backend, tell: Callable[[str], None]) -> None:
        stopped = await self._measure(backend)
        tally = self.campaign.tally
        if not backend.stock and tally.cycles and not (tally.final or self.is_worse):
            try:
                async with asyncio.timeout(self.options.budget):
                    tally += await grow_old(self.campaign, self.judge, backend, tell)
            except TimeoutError:
                tally += Tally(notes=[_NOT_OLD])
            self.campaign.tally = tally
        self.final = judged(self.judge, self.params, tally, stopped)

    async def _measure(self, backend: Backend) -> Stopped:
        stopped: Stopped = "cycles" if self.options.cycles else "precision"
        if self.judge.prediction.approximate and self.judge.measures and not backend.stock:
            backend = WithBaseline(backend)
        task = asyncio.create_task(self.campaign.measure(backend))
        # A machine that never returns is to be named, however short the budget.
        patience = time.monotonic() + (0 if backend.stock else _TO_FIND_STUCK)
        try:
            await asyncio.wait([task], timeout=self.options.budget)
            while time.monotonic() < patience and not (task.done() or self.campaign.tally.cycles):
                await asyncio.wait([task], timeout=0.1)
            if task.done():
                task.result()
            else:
                stopped = "budget"
        finally:
            await cancel([task])
        return stopped

    @property
    def is_worse(self) -> bool:
        """Whether a measure differs on its bad side."""
        one_sided = replace(self.judge, one_sided=True)
        return any(each.verdict == "differs" for each in one_sided.findings(self.campaign.tally))

    def result(self, status: Status) -> PointResult:
        stopped: Stopped | None = None if status == "running" else "interrupted"
        return self.final or judged(self.judge, self.params, self.campaign.tally, stopped)
