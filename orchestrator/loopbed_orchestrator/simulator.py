"""`--on sim`: the nodes' own machines and lanes, all in one process, with no broker."""

from __future__ import annotations

import gc
import math

from loopbed_node.hosting import Journal, MachineFailure, Stage, host_for
from loopbed_orchestrator.experiment import Job, Outcome
from loopbed_orchestrator.threads import in_background


def _simulate(job: Job, machine: type | None) -> Outcome:
    experiment = job.experiment
    host, trial = host_for(experiment.model), experiment.trial(job)
    journals = {node: Journal() for node in range(1, experiment.nodes + 1)}
    until = math.inf if trial.end is None else trial.end + 1
    stage = Stage(trial.setup(list(journals)), experiment.delay, machine or host.machine, journals)
    for number in range(trial.lanes):
        lane = host.lane(stage, number, job.traced and number == 0)
        lane.run(until)
        while wanted := lane.wants():
            for node, name in wanted.items():
                lane.feed(node, trial.supply(node, name, journals[node]))
            lane.run(until)
    return trial.audit(journals)


def simulate(job: Job, machine: type | None) -> Outcome:
    # A batch makes many small objects that all live to its end; scanning them is wasted time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _simulate(job, machine)
    except MachineFailure as failure:
        return Outcome.of_failure(failure)
    finally:
        if collecting:
            gc.enable()


class Simulator:
    """One batch at a time, in a thread that nobody waits for after Ctrl-C or the budget."""

    width = 1

    def __init__(self, machine: type | None) -> None:
        self.machine = machine

    async def run(self, job: Job) -> Outcome:
        return await in_background(lambda: simulate(job, self.machine))
