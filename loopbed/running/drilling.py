"""A run of drills: running appends to the history, and the checkers turn that into a result."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from msgspec import structs

from loopbed.options import DrillOptions
from loopbed.running.work import Watcher, Work
from loopbed_analysis.judging.points import unjudged
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.knobs import predict_fully
from loopbed_analysis.result import PointResult, Status, Stopped
from loopbed_analysis.store import layout
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.drills import Drill, DrillRecord
from loopbed_core.errors import InfrastructureError, InputError, masking_crashes, quoted
from loopbed_core.models.service import ServiceSpec
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.tally import Violation
from loopbed_core.units import counted, format_duration
from loopbed_drills.checkers.advice import Adviser
from loopbed_drills.checkers.replay import Replay
from loopbed_drills.checkers.wording import percent
from loopbed_drills.config import checks
from loopbed_drills.history import Record
from loopbed_drills.running import plans
from loopbed_drills.running.description import describe
from loopbed_drills.running.planner import Planner
from loopbed_drills.running.runner import Runner
from loopbed_drills.running.target import Target, victims
from loopbed_drills.showing.result import fill
from loopbed_drills.system_file import SystemFile, read_system
from loopbed_drills.systems.kinds import why_unable
from loopbed_drills.systems.leftovers import refuse_if_broken


def checked_system(scenario: Scenario, options: DrillOptions) -> tuple[SystemFile, ServiceSpec]:
    """Nothing of the user's is run yet."""
    file, spec = read_system(options.system), scenario.points[0].spec
    assert isinstance(spec, ServiceSpec)
    with masking_crashes(file.secrets.hide):
        checks.check(file, spec)
    victims(file, spec)
    return file, spec


def _again(file: SystemFile, spec: ServiceSpec, drill_record: DrillRecord) -> plans.DrillPlan:
    fault = drill_record.drill.fault
    known = file.known_faults.get(fault)
    if drill_record.drill.kind != "deploy" and (not known or why_unable(file, known)):
        raise InputError(f"that drill's fault is {quoted(fault)}, which {file.path} cannot make")
    return plans.again(spec, drill_record)


class Drilling(Work):
    options: DrillOptions

    def __init__(
        self,
        scenario: Scenario,
        options: DrillOptions,
        watcher: Watcher,
        earlier: Sequence[DrillRecord] = (),
    ) -> None:
        """`earlier` are the drills of the run of which `options.drill` is to be repeated."""
        super().__init__(scenario, watcher)
        file, spec = checked_system(scenario, options)
        self.options, self.earlier = replace(options, digest=file.digest), earlier
        refuse_if_broken(file)
        with masking_crashes(file.secrets.hide):
            self.target = Target(file, spec, options.copies if "copies" in options.given else None)
        self.predicted = Judge(spec.own_measures, predict_fully(scenario.model, scenario.points[0]))
        self.only = _again(file, spec, earlier[options.drill - 1]) if options.drill else None
        if self.only and self.only.need.kind != "deploy":
            self.target.faults = self.target.asked_for = [self.only.fault]
        settings = self.target.settings(options.tolerance, options.rarest)
        settings = replace(settings, seed=options.seed, cycles=options.cycles, once=bool(self.only))
        self.summed_up = Replay(spec, settings)
        self.evidence = self.summed_up.evidence()
        #: The records that are not yet summed up or stored; and how many drills are stored.
        self._new: list[Record] = []
        self._stored = 0
        self.stopped: Stopped = "cycles" if options.cycles else "verdict"

    def restore(self, run: StoredRun) -> None:
        """Go on from the history of a run that was interrupted."""
        is_same = run.result.options.get("digest") in (None, self.options.digest)
        # 0.3.0 masked other secrets, and took some words for numbers, before it made its digest.
        is_old = run.result.versions.get("loopbed") == "0.3.0"
        if not (
            is_same or (is_old and re.search(r'\*{3}|"[\d.+-]+"|\\t', self.target.file.masked))
        ):
            raise InputError(
                f"{self.options.system} is not the system file that {run.path} began with, "
                "and drills of two systems cannot be judged together; run anew"
            )
        for drill_record in (old := [each for each in run.drill_records if each.at is None]):
            self.summed_up.accept(
                structs.replace(
                    drill_record, drill=structs.replace(drill_record.drill, repeat=True)
                )
            )
        if old:
            note = f"{counted(len(old), 'drill')} of loopbed 0.3.0 count only for their hangs"
            self.target.notes.append(f"{note} and violations, since they have no history")
        try:
            for record in run.lines(layout.HISTORY, Record):
                self.summed_up.add(record)
            self.summed_up.close()
        except (KeyError, IndexError, ValueError):
            raise InputError(
                f"{run.path / layout.HISTORY}: is damaged: a record is missing"
            ) from None
        self._stored, self.evidence = len(run.drill_records), self.summed_up.evidence()

    def append(self, record: Record) -> None:
        self._new.append(record)

    def _catch_up(self) -> Replay:
        new, self._new = self._new, []
        for record in new:
            self.summed_up.add(record)
        if self.folder and new:
            self.folder.append(layout.HISTORY, new)
        return self.summed_up

    def is_audited(self, copy: int) -> bool:
        return self._catch_up().is_audited(copy)

    def last_drill(self, copy: int) -> Drill | None:
        return self._catch_up().last_drill(copy)

    def _store_drills(self) -> None:
        new, self._stored = (
            self.summed_up.drill_records[self._stored :],
            len(self.summed_up.drill_records),
        )
        self.cycles_run += len(new)
        if self.folder and new:
            self.folder.append(layout.DRILLS, new)

    def _show_progress(self, runner: Runner) -> None:
        done, to_do = len(self.evidence.drills), runner.planner.needs.total()
        text = f"{done:,} of {counted(done + to_do, 'drill')}"
        if runner.planner.is_surveying:
            text = f"the survey, which holds each fault long: {text}"
        elif (reached := max((each.resolution for each in self.evidence.series), default=1)) < 1:
            text += f"; would find a flaw that strikes {percent(reached)} of the time"
            text += f" (goal {percent(self.options.rarest)})"
        if runner.time_left and to_do:
            text += f"; {format_duration(max(runner.time_left, 1), 2)} left"
        self.watcher.show(done / (done + to_do), text)

    async def _measure(self) -> None:
        def take_stock() -> None:
            self.evidence = replay.evidence()
            if "copies" not in self.options.given:
                self.options = replace(self.options, copies=max(runner.peak, 1))

        def on_drill() -> None:
            take_stock()
            self._store_drills()
            saver.submit(self._save)
            self._show_progress(runner)

        def on_tick() -> None:
            self._catch_up()
            if cause := runner.why_not_up:
                self.watcher.show(0, f"waiting for the system to come up; the probe fails: {cause}")

        replay, adviser = self.summed_up, Adviser()
        self._store_drills()  # a kill may have come between a drill's end and its line
        drills = [each.drill for each in self.earlier] or replay.drills
        planner = Planner(
            replay.spec,
            replay.settings,
            lambda: adviser.advise(self._catch_up().evidence()),
            drills,
            self.only,
        )
        logs = self.folder.path.absolute() / layout.LOGS if self.folder else None
        runner = Runner(self.target, planner, self, logs, on_drill)
        self.measuring = [time.monotonic()]
        with ThreadPoolExecutor(1) as saver:  # on the event loop, saving would delay the probes
            try:
                by_default = "budget" not in self.options.given
                with masking_crashes(self.target.file.secrets.hide):
                    await runner.run(self.options.budget, on_tick, reach_resolution=by_default)
            finally:
                self.measuring.append(time.monotonic())
                self.point_times = [self.measuring[1] - self.measuring[0]]
                if runner.left:  # it outranks Ctrl-C and any other failure
                    self.failure = InfrastructureError("; ".join(runner.left))
                self._catch_up().close()
                take_stock()
                self._store_drills()
        if planner.advice.is_settled:
            self.stopped = "verdict"
        elif planner.needs:
            self.stopped = "budget" if planner.out_of_time else self.stopped

    def _findings(self, status: Status) -> tuple[list[PointResult], list[Violation]]:
        ends: dict[str, Stopped | None] = {"running": None, "finished": self.stopped}
        point = unjudged(self.predicted, {})
        point.notes += self.target.notes
        violations = fill(
            point, self.evidence, ends.get(status, "interrupted"), self.target.warnings
        )
        point.setup = describe(self.target, self.evidence.settings)
        if point.account and self.options.drill:
            point.account.repeated = self.earlier[self.options.drill - 1].drill
        return [point], violations
