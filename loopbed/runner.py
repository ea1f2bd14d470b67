"""One run: hands the orchestrator a stopping rule, and the analysis the tallies."""

from __future__ import annotations

import asyncio
import contextlib
import platform
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from typing import Protocol

from loopbed.backends import open_backend
from loopbed.folder import RunFolder
from loopbed.options import Options
from loopbed.replaying import add_counterexample
from loopbed.resuming import StoredBatch
from loopbed_analysis.judge import Judge
from loopbed_analysis.knobs import predict_fully
from loopbed_analysis.result import PointResult, Result, Status, Stopped, worst
from loopbed_analysis.script_judge import ScriptJudge
from loopbed_core import __version__
from loopbed_core.errors import InfrastructureError, LoopbedError
from loopbed_core.mqtt import run_loop
from loopbed_core.scenario import Point, Scenario
from loopbed_core.tally import Tally
from loopbed_core.tasks import cancel
from loopbed_node import stuck
from loopbed_orchestrator.experiment import Backend, Job, Outcome, TraceEvent, experiment_for
from loopbed_orchestrator.waves import Campaign
from loopbed_orchestrator.yardstick import BesideOurs

_TO_FIND_STUCK = 3 * stuck.LOOKS * stuck.INTERVAL


class Watcher(Protocol):
    """Hears how a run is going."""

    def tell(self, text: str) -> None: ...

    def advance(self, point: int, share: float, cycles: int, half_width: float) -> None: ...


class Unwatched:
    def tell(self, text: str) -> None: ...

    def advance(self, point: int, share: float, cycles: int, half_width: float) -> None: ...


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
        measures = () if point.spec.scripted else point.spec.measures
        self.judge = (ScriptJudge if point.spec.scripted else Judge)(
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
            rule=self.judge.wanted,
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

    async def measure(self, backend: Backend) -> None:
        stopped: Stopped = "cycles" if self.options.cycles else "precision"
        if self.judge.prediction.approximate and self.judge.measures and not backend.stock:
            backend = BesideOurs(backend)
        task = asyncio.create_task(self.campaign.measure(backend))
        try:
            await asyncio.wait([task], timeout=self.options.budget)
            # A machine that never returns is to be named, however short the budget.
            for _ in range(
                0 if backend.stock else round((_TO_FIND_STUCK - self.options.budget) * 10)
            ):
                if not self.campaign.tally.cycles:
                    await asyncio.wait([task], timeout=0.1)
            if task.done():
                task.result()
            else:
                stopped = "budget"
        finally:
            await cancel([task])
        tally = self.campaign.tally
        self.final = self.judge.judged(
            self.params, tally, "violation" if tally.violations else stopped
        )

    def result(self, status: Status) -> PointResult:
        stopped: Stopped | None = None if status == "running" else "interrupted"
        return self.final or self.judge.judged(self.params, self.campaign.tally, stopped)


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
            so_far = point.judge.so_far(point.seen) if point.seen.groups else None
            self.folder.add_batch(job, outcome, so_far)
        done = point.seen.cycles
        if point.seen.groups:
            goal = done + point.judge.wanted(point.seen)
            self.watcher.advance(job.point, done / goal, done, point.judge.widest(point.seen))

    def _on_events(self, job: Job, events: list[TraceEvent]) -> None:
        if self.folder:
            self.folder.add_live(job, events)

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
            self._in_own_thread()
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

    def _in_own_thread(self) -> None:
        """An event loop of its own works where the caller's is running, as in a notebook."""
        stop, ended = threading.Event(), threading.Event()
        errors: list[BaseException] = []

        async def until_stopped() -> None:
            task = asyncio.create_task(self._measure())
            while not task.done() and not stop.is_set():
                await asyncio.wait([task], timeout=0.05)
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

        def work() -> None:
            try:
                run_loop(until_stopped())
            except BaseException as error:
                errors.append(error)
            finally:
                ended.set()

        threading.Thread(target=work, name="loopbed", daemon=True).start()
        while not ended.is_set():
            try:
                ended.wait(0.2)
            except KeyboardInterrupt:  # a second one must not cut the clean-up short either
                stop.set()
        if stop.is_set():
            raise KeyboardInterrupt
        if errors:
            raise errors[0]


def versions() -> dict[str, str]:
    found = {"loopbed": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in ("numpy", "scipy")}
