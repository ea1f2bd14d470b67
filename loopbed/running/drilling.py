"""A run of drills: hands the orchestrator a stopping rule, and the analysis what was seen."""

from __future__ import annotations

import re
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from msgspec import structs

from loopbed.options import DrillOptions
from loopbed.running.work import Watcher, Work
from loopbed_analysis.judging.drills.findings import percent
from loopbed_analysis.judging.drills.judge import DrillJudge
from loopbed_analysis.judging.drills.terms import Terms
from loopbed_analysis.predicting.knobs import predict_fully
from loopbed_analysis.result import PointResult, Status, Stopped
from loopbed_analysis.store import layout
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.drills import Strip
from loopbed_core.errors import InfrastructureError, InputError, masking_crashes, quoted
from loopbed_core.models.service import ServiceSpec
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.tally import Violation
from loopbed_core.units import counted, format_duration
from loopbed_drills.config import checks
from loopbed_drills.running import orders
from loopbed_drills.running.description import describe
from loopbed_drills.running.orders import Order
from loopbed_drills.running.planner import Planner
from loopbed_drills.running.runner import Runner
from loopbed_drills.running.target import Target, victims
from loopbed_drills.system_file import SystemFile, read_system
from loopbed_drills.systems.kinds import blackout_fault, fault_shares, possible_faults
from loopbed_drills.systems.leftovers import refuse_if_broken


def checked_system(scenario: Scenario, options: DrillOptions) -> tuple[SystemFile, ServiceSpec]:
    """Nothing of the user's is run yet."""
    file, spec = read_system(options.system), scenario.points[0].spec
    assert isinstance(spec, ServiceSpec)
    with masking_crashes(file.secrets.hide):
        checks.check(file, spec)
    victims(file, spec)
    return file, spec


def _terms(file: SystemFile, spec: ServiceSpec, options: DrillOptions) -> Terms:
    limited = bool(options.cycles) or "budget" in options.given
    return Terms(
        every=file.probe.every,
        tolerance=options.tolerance,
        background=file.background,
        rarest=options.rarest,
        may_fall_short=limited and "rarest" not in options.given,
        aimed=[tier.name for tier in spec.tiers if file.leader_of(tier.name)],
        unchecked=file.unchecked_faults,
        own_deploy=file.deploy is not None,
        once=options.drill is not None,
    )


def _again(file: SystemFile, spec: ServiceSpec, strip: Strip) -> Order:
    fault = strip.drill.fault
    if strip.drill.kind != "deploy" and fault not in possible_faults(file):
        raise InputError(f"that drill's fault is {quoted(fault)}, which {file.path} cannot make")
    return orders.again(spec, strip)


class Drilling(Work):
    options: DrillOptions

    def __init__(
        self,
        scenario: Scenario,
        options: DrillOptions,
        watcher: Watcher,
        earlier: Sequence[Strip] = (),
    ) -> None:
        """`earlier` are the drills of the run of which `options.drill` is to be repeated."""
        super().__init__(scenario, watcher)
        file, spec = checked_system(scenario, options)
        self.options = replace(options, digest=file.digest)
        refuse_if_broken(file)
        with masking_crashes(file.secrets.hide):
            self.target = Target(file, spec, options.copies if "copies" in options.given else None)
        prediction = predict_fully(scenario.model, scenario.points[0])
        self.judge = DrillJudge(spec, prediction, _terms(file, spec, options))
        self.planner = Planner(
            spec,
            fault_shares(file),
            self.judge,
            options.seed,
            cycles=options.cycles,
            blackout_fault=blackout_fault(file),
            overlaps=not file.already_runs,
            watches=self.target.watches,
            only=_again(file, spec, earlier[options.drill - 1]) if options.drill else None,
            earlier=[each.drill for each in earlier],
        )
        self.evidence = self.planner.evidence()
        self.quiet: Counter[int] = Counter()
        self.stopped: Stopped = "cycles" if options.cycles else "verdict"

    def restore(self, run: StoredRun) -> None:
        """Go on from the drills of a run that was interrupted."""
        is_same = run.result.options.get("digest") in (None, self.options.digest)
        # 0.3.0 masked other secrets, and took some words for numbers, before it made its digest.
        is_old = run.result.versions.get("loopbed") == "0.3.0"
        if not is_same and is_old and re.search(r'\*{3}|"[\d.+-]+"|\\t', self.target.file.masked):
            self.target.warnings.append(f"{run.path} may have begun with another system file")
        elif not is_same:
            raise InputError(
                f"{self.options.system} is not the system file that {run.path} began with, "
                "and drills of two systems cannot be judged together; run anew"
            )
        for strip in run.strips:
            self.quiet.update(strip.quiet)
            if strip.drill.probes:
                self.planner.restore(strip.drill, strip.background)
            else:
                self.planner.drills.append(structs.replace(strip.drill, repeat=True))
        if unchecked := sum(not strip.drill.probes for strip in run.strips):
            note = f"{unchecked} drills of loopbed 0.3.0 count only for their hangs"
            self.target.notes.append(f"{note}, since their faults were not checked")
        self.evidence = self.planner.evidence()

    def _show_progress(self, time_left: float | None) -> None:
        done, to_do = len(self.planner.drills), self.planner.to_do
        text = f"{done:,} of {counted(done + to_do, 'drill')}"
        if not self.options.drill and (reached := self.judge.resolution(self.evidence)):
            goal = percent(self.options.rarest)
            text += f"; resolution {percent(reached)} (goal {goal})"
        if time_left and to_do:
            text += f"; {format_duration(max(time_left, 1), 2)} left"
        self.watcher.show(done / (done + to_do), text)

    async def _measure(self) -> None:
        def take_stock() -> None:
            self.evidence = structs.replace(runner.evidence(), quiet=dict(self.quiet))
            if "copies" not in self.options.given:
                self.options = replace(self.options, copies=max(runner.peak, 1))

        def on_drill(strip: Strip) -> None:
            self.quiet.update(strip.quiet)
            take_stock()
            self.cycles_run += 1
            if self.folder:
                self.folder.add_strip(strip)
                saver.submit(self._save)
            self._show_progress(runner.time_left)

        def on_tick() -> None:
            if cause := runner.why_not_up:
                self.watcher.show(0, f"waiting for the system to come up; the probe fails: {cause}")

        logs = self.folder.path.absolute() / layout.LOGS if self.folder else None
        runner = Runner(self.target, self.planner, logs, on_drill)
        self.measuring = [time.monotonic()]
        with ThreadPoolExecutor(1) as saver:  # on the event loop, saving would delay the probes
            try:
                by_default = "budget" not in self.options.given
                with masking_crashes(self.target.file.secrets.hide):
                    await runner.run(self.options.budget, on_tick, reach_resolution=by_default)
            finally:
                take_stock()
                self.measuring.append(time.monotonic())
                self.point_times = [self.measuring[1] - self.measuring[0]]
                if runner.left:  # it outranks Ctrl-C and any other failure
                    self.failure = InfrastructureError("; ".join(runner.left))
        if self.planner.settled and self.evidence.missing:
            self.stopped = "verdict"
        elif self.planner.out_of_time:
            self.stopped = "budget"

    def _findings(self, status: Status) -> tuple[list[PointResult], list[Violation]]:
        ends: dict[str, Stopped | None] = {"running": None, "finished": self.stopped}
        point, violations = self.judge.judged(self.evidence, ends.get(status, "interrupted"))
        point.setup = describe(self.target)
        return [point], violations
