"""`loopbed run`, `resume` and `repeat`, from their options to their exit code."""

from __future__ import annotations

import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loopbed.cli.asking import confirm
from loopbed.cli.junit import to_junit, write_error
from loopbed.cli.progress import ProgressBar
from loopbed.cli.terminal import print_result
from loopbed.options import DrillOptions, Options
from loopbed.running.resuming import options_to_repeat, stored_drill_options, stored_options
from loopbed.running.runner import Run
from loopbed.running.work import Work
from loopbed_analysis.result import Result
from loopbed_analysis.showing import markdown
from loopbed_analysis.showing.account import with_account
from loopbed_analysis.showing.console import console, say, verbatim
from loopbed_analysis.showing.wording import label
from loopbed_analysis.store import layout
from loopbed_analysis.store.reader import StoredRun
from loopbed_analysis.store.writer import RunFolder, new_folder
from loopbed_core.errors import InputError, complain, printable
from loopbed_core.models import MODELS
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.system.files import write_atomically


def prepare_markdown(path: Path | None, stopgap: str) -> None:
    """So that CI finds no earlier run's file. The name may have followed the option by mistake."""
    if not path:
        return
    if path.suffix in (".yaml", ".yml", ".json"):
        raise InputError(f"--markdown: {path} is no name for a Markdown file")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{stopgap}\n")
    except OSError as error:
        raise InputError(f"--markdown: cannot write {path}: {error.strerror}") from None


@dataclass(frozen=True)
class Outputs:
    junit: Path | None
    markdown: Path | None
    as_json: bool
    report: bool
    verbose: bool

    def prepare(self) -> None:
        """Find out before the run, not after it, that a file cannot be written."""
        try:
            if self.junit:
                self.junit.parent.mkdir(parents=True, exist_ok=True)
                self.junit.open("a").close()
        except OSError as error:
            raise InputError(f"--junit: cannot write {self.junit}: {error.strerror}") from None
        if self.junit:
            write_error(self.junit, "unfinished", "the run did not come to its end")
        prepare_markdown(self.markdown, "The run did not come to its end.")

    def deliver(self, result: Result, folder: Path) -> None:
        if result.error:
            complain(result.error)
        begun = any(point.cycles for point in result.points)
        if self.as_json or begun or not result.error:
            print_result(result, self.as_json, self.verbose)
        if begun and result.status != "finished" and "drill" not in result.options:
            words = ["loopbed", "resume", str(folder)]
            if MODELS[result.model].drilled:
                words += ["--system", result.options["system"]]
            verbatim(console(stderr=True), f"to finish it: {shlex.join(words)}")
        if self.junit:
            write_atomically(self.junit, to_junit(result))
        if self.markdown:
            write_atomically(self.markdown, markdown.of_result(result))
        if self.report and (folder / layout.RESULT).exists():
            from loopbed_analysis.showing.report import write_report

            say(console(stderr=True), f"the report is in {write_report(folder)}", "dim")


def _plan(scenario: Scenario, options: Options, outputs: Outputs) -> tuple[Run, ProgressBar]:
    watcher = ProgressBar([label(point.params) for point in scenario.points])
    work = Run(scenario, options, watcher)
    outputs.prepare()
    watcher.tell(f"running {scenario.name} on {options.on} with seed {options.seed}")
    return work, watcher


def _execute(work: Work, watcher: ProgressBar, folder: RunFolder, outputs: Outputs) -> int:
    with redirect_stdout(sys.stderr), watcher.bar:  # a user's machine may print
        result = work.execute(folder)
    outputs.deliver(result, folder.path)
    return work.failure.exit_code if work.failure else result.exit_code


def _plan_drills(
    scenario: Scenario,
    options: DrillOptions,
    outputs: Outputs,
    yes: bool,
    stored: StoredRun | None = None,
) -> tuple[Work, ProgressBar]:
    from loopbed.running.drilling import Drilling

    watcher = ProgressBar([""])
    work = Drilling(
        scenario, options, watcher, stored.drill_records if stored and options.drill else ()
    )
    if stored and not options.drill:
        work.restore(stored)
    target = work.target
    confirm(target.warning, yes)
    outputs.prepare()
    copies = f" in {target.most_copies} copies" if target.most_copies > 1 else ""
    copies = " in as many copies as fit" if target.grows else copies
    watcher.tell(f"drilling {options.system}{copies} with seed {options.seed}")
    if target.why_one_copy:
        watcher.tell(f"only one copy can run, since {target.why_one_copy}")
    for warning in target.warnings:
        watcher.tell(f"warning: {warning}")
    return work, watcher


def _drill(scenario: Scenario, given: dict[str, Any], out: Path | None, outputs: Outputs) -> int:
    from loopbed.running.drilling import checked_system
    from loopbed_drills.running.target import Target

    options = DrillOptions.checked(scenario, **given)
    if given["dry_run"]:
        lines = Target(*checked_system(scenario, options), None).rehearsal()
        print(*map(printable, lines), sep="\n")
        return 0
    work, watcher = _plan_drills(scenario, options, outputs, given["yes"])
    folder = RunFolder.create(out or new_folder(scenario.name), scenario)
    return _execute(work, watcher, folder, outputs)


def run(scenario: Scenario, given: dict[str, Any], out: Path | None, outputs: Outputs) -> int:
    if MODELS[scenario.model].drilled:
        return _drill(scenario, given, out, outputs)
    work, watcher = _plan(scenario, Options.checked(scenario, **given), outputs)
    return _execute(
        work, watcher, RunFolder.create(out or new_folder(scenario.name), scenario), outputs
    )


def repeat(
    path: Path, number: int, given: dict[str, Any], out: Path | None, outputs: Outputs
) -> int:
    stored = StoredRun(path)
    scenario, options = stored.scenario, options_to_repeat(stored, number, given)
    work, watcher = _plan_drills(scenario, options, outputs, given["yes"], stored)
    folder = RunFolder.create(out or new_folder(f"drill-{number}"), scenario)
    return _execute(work, watcher, folder, outputs)


def resume(path: Path, given: dict[str, Any], outputs: Outputs) -> int:
    StoredRun(path).result  # noqa: B018 (refuses what is no run's folder, or of a newer format)
    folder, stored = RunFolder(path), StoredRun(path)
    if stored.result.status == "finished":
        outputs.prepare()
        outputs.deliver(stored.result if outputs.as_json else with_account(stored), path)
        return stored.result.exit_code
    if MODELS[stored.scenario.model].drilled:
        options = stored_drill_options(stored, given)
        drills, watcher = _plan_drills(stored.scenario, options, outputs, given["yes"], stored)
        folder.mend()
        return _execute(drills, watcher, folder, outputs)
    work, watcher = _plan(stored.scenario, stored_options(stored, given), outputs)
    work.stored = {(each.point, each.batch): each for each in stored.batches}
    if stored.result.versions != work.versions:
        watcher.tell("it began under other versions, so it may not end as an unbroken run would")
    folder.mend()
    return _execute(work, watcher, folder, outputs)
