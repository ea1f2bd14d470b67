"""One run: its back end, its points in turn, and its folder."""

from __future__ import annotations

import asyncio
import platform
import time
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Protocol

from loopbed.options import Options
from loopbed.running.backends import open_backend
from loopbed.running.point import PointRun
from loopbed.running.replaying import add_counterexample
from loopbed_analysis.judging.points import so_far
from loopbed_analysis.judging.stopping import wanted, widest
from loopbed_analysis.result import Status, worst
from loopbed_analysis.showing.notebook import Result
from loopbed_analysis.store.layout import StoredBatch
from loopbed_analysis.store.writer import RunFolder
from loopbed_core import __version__
from loopbed_core.errors import InfrastructureError, LoopbedError
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.system.tasks import cancel, run_interruptibly
from loopbed_core.tally import Tally
from loopbed_orchestrator.campaign.experiment import Backend, Job, Outcome, TraceEvent


class Watcher(Protocol):
    """Hears how a run is going."""

    def tell(self, text: str) -> None: ...

    def advance(self, point: int, share: float, cycles: int, half_width: float) -> None: ...


class Unwatched:
    def tell(self, text: str) -> None: ...

    def advance(self, point: int, share: float, cycles: int, half_width: float) -> None: ...


class Run:
    def __init__(self, scenario: Scenario, options: Options, watcher: Watcher) -> None:
        self.scenario, self.options, self.watcher = scenario, options, watcher
        self.began = time.monotonic()
        self.folder: RunFolder | None = None
        self.points = [
            PointRun(scenario.model, index, point, options, self._on_batch, self._recall)
            for index, point in enumerate(scenario.points)
        ]
        self.measuring: list[float] = []
        self.versions = versions()
        self.save_at = 0.0
        self.stored: Mapping[tuple[int, int], StoredBatch] = {}
        self.cycles_run = 0
        self.failure: LoopbedError | None = None

    def _recall(self, job: Job) -> Tally | None:
        known = self.stored.get((job.point, job.batch))
        if not known or (known.lanes, known.bias) != (job.lanes, job.bias):
            return None
        self.points[job.point].see(job, known.tally)
        return known.tally

    def _on_batch(self, job: Job, outcome: Outcome) -> None:
        self.cycles_run += outcome.tally.cycles
        point = self.points[job.point]
        point.see(job, outcome.tally)
        if self.folder:
            if outcome.trace:
                self._on_events(job, outcome.trace, live=False)
            figures = so_far(point.judge, point.seen) if point.seen.groups else None
            where = job.point, job.batch, job.lanes, job.bias
            self.folder.add_batch(StoredBatch(*where, outcome.tally, figures))
        done = point.seen.cycles
        if point.seen.groups:
            goal = done + wanted(point.judge, point.seen)
            self.watcher.advance(job.point, done / goal, done, widest(point.judge, point.seen))

    def _on_events(self, job: Job, events: list[TraceEvent], live: bool = True) -> None:
        if self.folder:
            scene = {"biased": bool(job.bias)} | job.experiment.scene()
            self.folder.add_trace(job.point, scene, events, live)

    def _save(self) -> None:
        """Store the result so far, unless that would take over a twentieth of the time."""
        if self.folder and (began := time.monotonic()) >= self.save_at:
            self.folder.write_result(self.result("running"))
            self.save_at = began + 20 * (time.monotonic() - began)

    async def _measure(self) -> None:
        largest = max((p.campaign.experiment for p in self.points), key=lambda each: each.nodes)
        async with open_backend(
            self.options, largest, self.watcher.tell, self._on_events
        ) as backend:
            self.measuring = [time.monotonic()]
            # A wave has at least two batches, so a wider back end takes several points at once.
            waiting = enumerate(self.points)
            lines = range(max(1, backend.width // 2))
            tasks = [asyncio.create_task(self._work_through(waiting, backend)) for _ in lines]
            try:
                await asyncio.gather(*tasks)
            finally:
                await cancel(tasks)
                self.measuring.append(time.monotonic())
            broken = [p.campaign.tally for p in self.points if p.campaign.tally.suspects]
            if broken and self.folder:
                self.watcher.tell("looking for a short script that shows the violation")
                model = self.scenario.model
                await add_counterexample(model, broken, self.options, backend, self.folder)

    async def _work_through(
        self, waiting: Iterator[tuple[int, PointRun]], backend: Backend
    ) -> None:
        for index, point in waiting:
            self.watcher.advance(index, 0, 0, float("inf"))
            await point.measure(backend)
            self._save()

    def result(self, status: Status, error: str | None = None) -> Result:
        points = [point.result(status) for point in self.points]
        now, cycles = time.monotonic(), self.cycles_run
        start, end, *_ = *self.measuring, now, now
        verdicts = [point.verdict for point in points]
        return Result(
            model=self.scenario.model,
            title=self.scenario.title,
            seed=self.options.seed,
            status=status,
            verdict=worst(verdicts if status == "finished" else [*verdicts, "inconclusive"]),
            error=error,
            violations=[each for point in self.points for each in point.campaign.tally.violations],
            options=self.options.recorded(),
            versions=self.versions,
            timing={
                "wall_s": round(now - self.began, 3),
                "cycles_per_s": round(cycles / (end - start), 1) if cycles else None,
            },
            notes=list(self.scenario.notes),
            folder=str(self.folder.path) if self.folder else None,
            points=points,
        )

    def execute(self, folder: RunFolder | None) -> Result:
        """Run to the end, to Ctrl-C or to a failure. The result says which."""
        self.folder = folder
        status: Status = "finished"
        error = None
        try:
            self._save()
            run_interruptibly(self._measure)
        except KeyboardInterrupt:
            status = "interrupted"
        except LoopbedError as failure:
            status, error, self.failure = "failed", str(failure), failure
        result = self.result(status, error)
        try:
            if folder:
                folder.write_result(result)
        except InfrastructureError as failure:
            self.failure = self.failure or failure
            result = self.result("failed", error or str(failure))
        finally:
            if folder:
                folder.release()
        return result


def versions() -> dict[str, str]:
    found = {"loopbed": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in ("numpy", "scipy")}
