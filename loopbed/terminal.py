"""Progress and results for a person at a terminal. Users' text is never read as markup."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from loopbed_analysis import wording
from loopbed_analysis.result import MeasureResult, PointResult, Result
from loopbed_core.errors import printable
from loopbed_core.tally import Moment
from loopbed_core.units import format_number

if TYPE_CHECKING:
    from loopbed_analysis.field.fitting import FitResult

_STYLES = {"agrees": "green", "differs": "red", "inconclusive": "yellow", "approximate": "cyan"}
_MOMENTS = {"action": ("", "bold"), "state": ("  ", ""), "message": ("    ", "dim")}
_MOMENTS["violation"] = ("=> ", "bold red")
_MOST_MOMENTS = 500
_MOST_TABLES = 8
_LOG_EVERY = 15


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not made.is_terminal:
        made.width = 200
    return made


def say(out: Console, text: str, style: str = "") -> None:
    out.print(Text(printable(text), style), soft_wrap=True)


class ProgressBar:
    """A bar on standard error; where that is no terminal, a line now and then."""

    def __init__(self, labels: list[str]) -> None:
        self.labels, self.out = labels, console(stderr=True)
        self.bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.BarColumn(20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=self.out,
            transient=True,
            refresh_per_second=4,
            disable=not self.out.is_terminal,
        )
        self.task = self.bar.add_task("starting", total=len(labels))
        self.logged = time.monotonic()

    def tell(self, text: str) -> None:
        say(self.out, text, "dim")

    def advance(self, point: int, share: float, cycles: int, half_width: float) -> None:
        text = f"point {point + 1}/{len(self.labels)} {self.labels[point]}".strip()
        if cycles:
            text += f": {cycles:,} cycles" + (f", ±{half_width:.1%}" * math.isfinite(half_width))
        text = printable(text)
        self.bar.update(self.task, completed=point + min(share, 0.99), description=text)
        if self.bar.disable and (not cycles or time.monotonic() > self.logged + _LOG_EVERY):
            self.logged = time.monotonic()
            self.tell(text)


def table(*columns: str) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in columns:
        made.add_column(column, overflow="fold")
    return made


def _measures(measures: Mapping[str, MeasureResult], measured: bool) -> Table:
    columns = (
        "measure",
        wording.yardstick(measures),
        "measured",
        "95% interval",
        "off by",
        "verdict",
    )
    made = table(*(columns if measured else columns[:2]))
    for row in wording.rows(measures):
        cells = [*map(Text, row[:-1]), Text(row.verdict, _STYLES.get(row.verdict, ""))]
        made.add_row(*cells[: len(made.columns)])
    return made


def _timeline(moments: list[tuple[str, Moment]]) -> Table:
    made = table("time", "what happens")
    for when, moment in moments[:_MOST_MOMENTS]:
        indent, style = _MOMENTS[moment.kind]
        made.add_row(when, Text(indent + printable(moment.text), style))
    return made


def _show_script(out: Console, point: PointResult) -> None:
    out.print(_timeline(wording.moments(point)))
    if len(point.timeline or []) > _MOST_MOMENTS:
        say(out, "... result.json has the rest of the timeline")
    for each in point.expectations or []:
        say(out, f"{'ok   ' if each.ok else 'UNMET'}  {each.text}", "green" if each.ok else "red")


def _show_point(out: Console, model: str, point: PointResult, measured: bool) -> None:
    effort = f"{point.cycles:,} cycles, stopped by {point.stopped}" if measured else ""
    if point.timeline is not None:
        effort = ""
    if heading := " | ".join(filter(None, [wording.label(point.params), effort])):
        say(out, f"\n{heading}", "bold")
    if point.timeline is not None:
        _show_script(out, point)
    elif point.cycles or point.stopped != "violation":
        out.print(_measures(wording.main_measures(model, point.measures), measured))
    for node, measures in point.nodes.items():
        say(out, f"node {node}", "bold")
        out.print(_measures(wording.main_measures(model, measures), measured))
    for note in [*wording.insights(model, point), *point.notes]:
        say(out, f"> {note}")


def _overview(result: Result) -> Table:
    """Many predictions, a row to a point."""
    made = None
    for point in result.points:
        rows = wording.rows(wording.main_measures(result.model, point.measures))
        cells = {key: wording.written(value) for key, value in point.params.items()}
        if point.reached is not None:
            cells["solution"] = point.notes[0].partition(" the target")[0]
        cells |= {row.measure: row.predicted for row in rows if row.measure in point.measures}
        made = made or table(*cells)
        made.add_row(*(Text(printable(cell)) for cell in cells.values()))
    assert made
    return made


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        sys.stdout.write(result.to_json())
    else:
        _show(result)
    sys.stdout.flush()


def _show(result: Result) -> None:
    out, measured = console(), result.status != "predicted"
    say(out, result.title, "bold underline")
    for note in result.notes:
        say(out, f"> {note}")
    if not measured and len(result.points) > _MOST_TABLES:
        out.print(_overview(result))
        return
    for index, point in enumerate(result.points):
        broken = [each for each in result.violations if each.point == index]
        if point.cycles or point.stopped != "interrupted":
            _show_point(out, result.model, point, measured)
        for violation in broken:
            say(out, f"> broken invariant: {wording.describe_violation(violation)}", "red")
    if (shown := wording.shown_violation(result)) and shown.episode:
        say(out, f"\nwhat led to it{wording.at_point(result.points[shown.point or 0])}", "bold")
        out.print(_timeline(wording.episode_moments(shown.episode)))
    if shown and shown.replay:
        say(out, f"> {shown.replay}")
    if measured:
        say(out, f"\n{wording.headline(result)}", f"bold {_STYLES[result.verdict or '']}")
        facts = [f"verdict: {result.verdict}", f"seed {result.seed}"]
        facts += [f"{result.timing['wall_s']:.1f} s", result.folder or ""]
        say(out, " | ".join(filter(None, facts)))


def _estimated(name: str, value: float, low: float, high: float) -> str:
    unit, size = ("", 1.0) if name in ("shape", "sigma") else wording.display_unit("s", value)
    value_, low_, high_ = (format_number(each / size) for each in (value, low, high))
    return f"{value_} {unit}".strip() + f" ({low_} to {high_})"


def show_fit(result: FitResult) -> None:
    out = console()
    for note in result.notes:
        say(out, f"> {note}")
    if result.unavailability is not None:
        say(out, f"\nobserved unavailability: {format_number(result.unavailability, 5)}")
    for name, fitted in ("up times", result.up), ("repair times", result.down):
        if fitted.events or fitted.censored:
            say(out, f"\n{name}: {fitted.events:,} ended, {fitted.censored:,} censored", "bold")
        made = table("law", "AIC", "parameters (95% interval)", "mean (95% interval)")
        for fit in fitted.fits:
            parts = [
                f"{key} {_estimated(key, *ends)}"
                for key, ends in fit.values.items()
                if key != "mean"
            ]
            behind = f"+{fit.aic - fitted.fits[0].aic:.1f}" if fit is not fitted.fits[0] else "best"
            made.add_row(
                fit.dist, behind, "\n".join(parts), _estimated("mean", *fit.values["mean"])
            )
        if fitted.fits:
            out.print(made)
        for dist, why in fitted.failed.items():
            say(out, f"> no {dist} fit: {why}")
    if result.lines:
        say(out, "\n# For a loop scenario, taking a unit as one processor:", "bold")
        say(out, "\n".join(result.lines))
