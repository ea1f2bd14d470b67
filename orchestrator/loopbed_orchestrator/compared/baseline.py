"""The built-in node beside a user's, on the same draws: for points where no formula is exact."""

from __future__ import annotations

import copy
from dataclasses import replace

from loopbed_orchestrator.campaign.experiment import Backend, Job, Outcome
from loopbed_orchestrator.simulated.simulator import Simulator


class WithBaseline:
    def __init__(self, backend: Backend) -> None:
        self.backend, self.width, self.stock = backend, backend.width, backend.stock
        self.roomy = backend.roomy

    async def run(self, job: Job) -> Outcome:
        outcome = await self.backend.run(job)
        if not outcome.tally.final:
            virtual = copy.copy(job.experiment)
            virtual.speed = None
            ours = await Simulator(None).run(replace(job, experiment=virtual))
            outcome.tally.baseline = ours.tally.groups
        return outcome
