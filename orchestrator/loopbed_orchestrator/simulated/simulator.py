"""`--on sim`: the nodes' own machines and lanes, all in one process, with no broker."""

from __future__ import annotations

import ctypes
import gc
import math
import sys
import threading
from bisect import bisect_left
from concurrent.futures import wait
from operator import itemgetter
from typing import Any

from loopbed_core.system.tasks import in_background, started
from loopbed_core.wire import protocol
from loopbed_node.hosting import stuck
from loopbed_node.hosting.contract import Journal, Lane, Stage, host_for
from loopbed_node.hosting.failures import Endless, MachineFailure
from loopbed_orchestrator.campaign.experiment import MOST_STINTS, TOO_BUSY, Job, Outcome

# Once glibc has freed a block this large, it keeps smaller ones for the next batch, and does not
# have the kernel clear their pages again. The block itself is never touched.
bytes(24 << 20)

#: A lane that has journaled so many messages, and is not through, has one going round for ever.
_MOST_ROWS = 3_000_000


class Batch:
    def __init__(self, job: Job, machine: type | None) -> None:
        experiment, self.traced = job.experiment, job.traced
        self.host, self.trial = host_for(experiment.model), experiment.trial(job)
        # The built-in node always comes to rest, so its journal need not be read on the way.
        flat = self.trial.by_columns and not machine
        self.journals = {node: Journal(flat=flat) for node in range(1, experiment.nodes + 1)}
        setup = self.trial.setup(list(self.journals))
        # Requests serve only to find who is at fault, so the built-in node need not journal them.
        kinds = protocol.KINDS if machine or self.traced else protocol.KINDS - {"request"}
        self.stage = Stage(
            setup, experiment.delay, machine or self.host.machine, self.journals, kinds, flat
        )
        self.until = math.inf if self.trial.end is None else self.trial.end + 1
        #: The lane that is being run.
        self.number = 0

    def run(self) -> Outcome:
        trial, journals, until = self.trial, self.journals, self.until
        try:
            for self.number in range(trial.lanes):
                lane = self.host.lane(self.stage, self.number, self.traced and self.number == 0)
                if not lane.run(until) and not self._follow(lane):
                    break
                while wanted := lane.wants():
                    for node, name in wanted.items():
                        lane.feed(node, trial.supply(node, name, journals[node]))
                    lane.run(until)
            return trial.audit(journals)
        except MachineFailure as failure:
            return trial.failed(failure, journals)
        except TypeError:
            for node, log in journals.items():
                if not _well_typed(log):
                    cause = "a state or kind is not text, or a node or request no whole number"
                    return trial.failed(
                        MachineFailure(node, cause), {n: Journal() for n in journals}
                    )
            raise

    def _follow(self, lane: Lane) -> bool:
        """Go on with a lane whose nodes chatter. False if it has a violation."""
        review_at = 1
        for stints in range(1, MOST_STINTS):
            if stints == review_at and (due := lane.due()) is not None:
                review_at += 1 + stints // 3
                own = {node: _last_lane(log, self.number) for node, log in self.journals.items()}
                if not (going := self.trial.review(own, {self.number: due - 1})):
                    return going is not None
                if sum(len(log.sent) for log in own.values()) > _MOST_ROWS:
                    break
            if lane.run(self.until):
                return True
        raise Endless(1, TOO_BUSY)


def _last_lane(log: Journal, lane: int) -> Journal:
    def own(rows: list[Any]) -> list[Any]:
        return rows[bisect_left(rows, lane, key=itemgetter(0)) :]

    return Journal(own(log.states), own(log.sent), own(log.repairs))


def _well_typed(log: Journal) -> bool:
    """Whether it could have come through a broker."""
    try:
        report = protocol.Report("", "", 1, 0, log.states, log.sent)
        return protocol.decode(protocol.encode(report)) is not None
    except TypeError:
        return False


def _watched(batch: Batch, machine: type) -> Outcome:
    """Runs a user's machine in a thread, which can be left behind if a call never returns."""
    (thread, future), lookout = started(batch.run), stuck.Lookout(machine)
    while wait([future], stuck.INTERVAL).not_done:
        if found := lookout.look(sys._current_frames().get(thread.ident or 0)):
            _interrupt(thread, found)
            if wait([future], 1).not_done:  # it waits for something, and so runs no Python
                failure = MachineFailure(found.node, str(found), batch.number)
                return batch.trial.failed(failure, batch.journals)
    return future.result()


def _interrupt(thread: threading.Thread, found: stuck.Stuck) -> None:
    class Raised(stuck.Stuck):
        def __init__(self) -> None:
            super().__init__(str(found), found.node)

    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Raised)
    )


def simulate(job: Job, machine: type | None) -> Outcome:
    # A batch makes many small objects that all live to its end; scanning them is wasted time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        batch = Batch(job, machine)
        return _watched(batch, machine) if machine else batch.run()
    finally:
        if collecting:
            gc.enable()


class Simulator:
    """One batch at a time, in a thread that nobody waits for after Ctrl-C or the budget."""

    width, roomy = 1, True

    def __init__(self, machine: type | None) -> None:
        self.machine, self.stock = machine, machine is None

    async def run(self, job: Job) -> Outcome:
        return await in_background(lambda: simulate(job, self.machine))
