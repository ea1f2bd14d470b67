"""The back end for nodes behind a broker. A batch that is lost is simply run again."""

from __future__ import annotations

from loopbed_core.errors import InfrastructureError
from loopbed_node.hosting import MachineFailure
from loopbed_orchestrator.exchange import Exchange
from loopbed_orchestrator.experiment import Job, Outcome
from loopbed_orchestrator.lockstep import Attempt, BatchLost, run_in_lockstep

MOST_LOSSES = 3


class Networked:
    #: While the nodes work on one batch, the orchestrator can work on the other.
    width = 2

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange

    async def run(self, job: Job) -> Outcome:
        exchange, experiment = self.exchange, job.experiment
        losses = 0
        while True:
            await exchange.gather(range(1, experiment.nodes + 1), experiment.model, losses > 0)
            attempt = Attempt(exchange, job, experiment.trial(job))
            try:
                await run_in_lockstep(attempt)
                return attempt.trial.audit(attempt.journals)
            except MachineFailure as failure:
                return Outcome.of_failure(failure)
            except BatchLost as loss:
                losses += 1
                if losses == MOST_LOSSES:
                    raise InfrastructureError(f"a batch was lost {losses} times: {loss}") from None
                exchange.tell(f"{loss}; running batch {job.batch} again")
            finally:
                attempt.close()
