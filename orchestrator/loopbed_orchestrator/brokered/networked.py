"""The back end for nodes behind a broker. A batch that is lost is simply run again."""

from __future__ import annotations

from loopbed_core.errors import InfrastructureError
from loopbed_node.hosting.failures import MachineFailure
from loopbed_orchestrator.brokered.attempt import Attempt, BatchLost
from loopbed_orchestrator.brokered.exchange import Exchange
from loopbed_orchestrator.brokered.lockstep import run_in_lockstep
from loopbed_orchestrator.brokered.realtime import RealRun, Watch
from loopbed_orchestrator.campaign.experiment import MOST_LOSSES, Job, Outcome


class Networked:
    def __init__(self, exchange: Exchange, real_clock: bool, watch: Watch) -> None:
        self.exchange, self.watch = exchange, watch
        # In lockstep, the orchestrator can work on one batch while the nodes work on another.
        self.width = 1 if real_clock else 2
        self.stock = all(hello.stock for hello in exchange.hellos.values())

    async def run(self, job: Job) -> Outcome:
        exchange, experiment = self.exchange, job.experiment
        losses, waited = 0, 0.0
        while True:
            restored = await exchange.fleet.restore()
            await exchange.gather(
                range(1, experiment.nodes + 1), experiment, restored or losses > 0, waited
            )
            attempt = Attempt(exchange, job, experiment.trial(job))
            try:
                if experiment.speed:
                    return await RealRun(attempt, experiment.speed, self.watch).run()
                await run_in_lockstep(attempt)
                return attempt.trial.audit(attempt.journals)
            except MachineFailure as failure:
                return attempt.trial.failed(failure, attempt.journals)
            except BatchLost as loss:
                losses, waited = losses + 1, loss.waited
                if losses == MOST_LOSSES:
                    raise InfrastructureError(f"a batch was lost {losses} times: {loss}") from None
                exchange.tell(f"{loss}; running batch {job.batch} again")
            finally:
                attempt.close()
