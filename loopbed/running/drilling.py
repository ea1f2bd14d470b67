"""A run of drills: hands the orchestrator a stopping rule, and the analysis what was seen."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor

from loopbed.options import DrillOptions
from loopbed.running.work import Watcher, Work
from loopbed_analysis.judging.drills.judge import DrillJudge
from loopbed_analysis.predicting.knobs import predict_fully
from loopbed_analysis.result import PointResult, Status, Stopped
from loopbed_analysis.store import layout
from loopbed_core.drills import Evidence, Strip
from loopbed_core.errors import InfrastructureError
from loopbed_core.models.service import ServiceSpec
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.tally import Violation
from loopbed_orchestrator.drills import checks
from loopbed_orchestrator.drills.agenda import Agenda
from loopbed_orchestrator.drills.course import Course
from loopbed_orchestrator.drills.system_file import SystemFile, read_system
from loopbed_orchestrator.drills.systems.kinds import fault_shares
from loopbed_orchestrator.drills.target import Target, victims


def checked_system(scenario: Scenario, options: DrillOptions) -> tuple[SystemFile, ServiceSpec]:
    """Nothing of the user's is run yet."""
    file, spec = read_system(options.system), scenario.points[0].spec
    assert isinstance(spec, ServiceSpec)
    checks.check(file, spec)
    victims(file, spec)
    return file, spec


class Drilling(Work):
    options: DrillOptions

    def __init__(self, scenario: Scenario, options: DrillOptions, watcher: Watcher) -> None:
        super().__init__(scenario, watcher)
        file, spec = checked_system(scenario, options)
        self.options, self.target = options, Target(file, spec, options.copies)
        prediction = predict_fully(scenario.model, scenario.points[0])
        self.judge = DrillJudge(spec, prediction, file.probe.every, options.tolerance)
        self.agenda = Agenda(
            spec,
            fault_shares(file),
            self.judge.look,
            options.seed,
            options.cycles,
            singles_only=bool(file.commands),
        )
        self.evidence = Evidence(missing=self.agenda.missing)
        self.stopped: Stopped = "cycles" if options.cycles else "verdict"

    async def _measure(self) -> None:
        def on_drill(strip: Strip) -> bool:
            self.evidence = course.evidence()
            self.cycles_run += 1
            if self.folder:
                self.folder.add_strip(strip)
                saver.submit(self._save)
            self.watcher.advance(0, self.agenda.share_done, self.cycles_run, math.inf)
            return self.judge.is_broken(self.agenda.drills)

        logs = self.folder.path.absolute() / layout.LOGS if self.folder else None
        course = Course(self.target, self.agenda, logs, on_drill)
        self.measuring = [time.monotonic()]
        with ThreadPoolExecutor(1) as saver:  # on the event loop, saving would delay the probes
            try:
                await course.run(self.options.budget)
            finally:
                self.evidence = course.evidence()
                self.measuring.append(time.monotonic())
                if course.left:  # it outranks Ctrl-C and any other failure
                    self.failure = InfrastructureError("; ".join(course.left))
        if course.out_of_time:
            self.stopped = "budget"
        elif self.evidence.missing:
            self.stopped = "verdict"

    def _findings(self, status: Status) -> tuple[list[PointResult], list[Violation]]:
        ends: dict[str, Stopped | None] = {"running": None, "finished": self.stopped}
        point, violations = self.judge.judged(self.evidence, ends.get(status, "interrupted"))
        return [point], violations
