"""Results for a person at a terminal."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from loopbed_analysis.result import MeasureResult, PointResult, Result
from loopbed_analysis.showing import account, tabular, wording
from loopbed_analysis.showing.console import STYLES, console, say, table, verbatim
from loopbed_analysis.showing.summary import setting, summary
from loopbed_core.errors import printable
from loopbed_core.tally import Moment
from loopbed_drills.showing import screen

_MOMENTS = {"action": ("", "bold"), "state": ("  ", ""), "message": ("    ", "dim")}
_MOMENTS["violation"] = ("=> ", "bold red")
_MOST_MOMENTS = 500
_MOST_TABLES = 8


def _measures(measures: Mapping[str, MeasureResult], measured: bool) -> Table:
    return _rows(tabular.rows(measures), tabular.reference_heading(measures), measured)


def _rows(rows: Sequence[tabular.Row], against: str, measured: bool) -> Table:
    columns = ("measure", against, "measured", "95% interval", "off by", "verdict")
    made = table(*(columns if measured else columns[:2]))
    for row in rows:
        cells = [*map(Text, row[:-1]), Text(row.verdict, STYLES.get(row.verdict, ""))]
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
    effort = wording.effort(point) if measured else ""
    if point.timeline is not None:
        effort = ""
    if heading := " | ".join(filter(None, [wording.label(point.params), effort])):
        say(out, f"\n{heading}", "bold")
    if point.timeline is not None:
        _show_script(out, point)
    elif point.cycles or point.stopped != "violation":
        out.print(_measures(tabular.main_measures(model, point.measures), measured))
    for node, measures in point.nodes.items():
        say(out, f"node {node}", "bold")
        out.print(_measures(tabular.main_measures(model, measures), measured))
    for note in [*wording.insights(model, point), *point.notes]:
        say(out, f"> {note}")


def _overview(result: Result) -> Table:
    """Many predictions, a row to a point, with all of their measures."""
    lines = []
    for point in result.points:
        rows = tabular.rows(tabular.main_measures(result.model, point.measures))
        lines.append(setting(point) | {r.measure: r.predicted for r in rows if r.measure[0] != " "})
    columns = list(dict.fromkeys(column for cells in lines for column in cells))
    return table(*columns, rows=([cells.get(column, "") for column in columns] for cells in lines))


def _show_summary(out: Console, result: Result) -> None:
    legend, columns, rows = summary(result)
    say(out, f"\nside by side: {legend}" if legend else "\nside by side", "bold")
    made = table(*map(printable, columns))
    for *cells, last in rows:
        style = STYLES.get(last, "") if result.verdict else ""
        made.add_row(*(Text(printable(cell)) for cell in cells), Text(printable(last), style))
    out.print(made)


def _show_drills(out: Console, result: Result, verbose: bool) -> None:
    [point] = result.points
    screen.show_account(out, point, verbose)
    if verbose and point.account:
        out.print()
        out.print(_rows(account.measure_rows(result), "predicted", measured=True))
        for note in [*point.account.other_causes, *point.account.details]:
            say(out, f"> {note}")


def print_result(result: Result, as_json: bool, verbose: bool = False) -> None:
    if as_json:
        sys.stdout.write(result.to_json())
    else:
        _show(result, verbose)
    sys.stdout.flush()


def _show(result: Result, verbose: bool) -> None:
    out, measured = console(), result.status != "predicted"
    say(out, result.title, "bold underline")
    for note in result.notes:
        say(out, f"> {note}")
    if not measured and len(result.points) > _MOST_TABLES:
        out.print(_overview(result))
        return
    for index, point in enumerate(result.points):
        if point.account:
            _show_drills(out, result, verbose)
            continue
        if point.cycles or point.stopped != "interrupted":
            _show_point(out, result.model, point, measured)
        for violation in (each for each in result.violations if each.point == index):
            say(out, f"> broken invariant: {wording.describe_violation(violation)}", "red")
    if (shown := wording.shown_violation(result)) and shown.episode:
        say(out, f"\nwhat led to it{wording.at_point(result.points[shown.point or 0])}", "bold")
        out.print(_timeline(wording.episode_moments(shown.episode)))
    if shown and shown.replay:
        verbatim(out, f"> {shown.replay}")
    for line in filter(None, [result.replay, wording.ages(result)]):
        verbatim(out, f"> {line}")
    if len(result.points) > 1:
        _show_summary(out, result)
    if measured:
        say(out, f"\n{wording.headline(result)}", f"bold {STYLES[result.verdict or '']}")
        screen.show_step(out, result)
        facts = [f"verdict: {result.verdict}", f"seed {result.seed}"]
        facts += [f"took {result.timing['wall_s']:.1f} s", result.folder or ""]
        say(out, " | ".join(filter(None, facts)), "dim")
