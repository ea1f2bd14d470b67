"""The account of a run of drills, in the sentences and rows that the terminal and pages share."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from loopbed_analysis.result import (
    Account,
    Downtime,
    Improvement,
    Loss,
    PointResult,
    Result,
    Timeline,
)
from loopbed_analysis.showing import drills, tabular
from loopbed_analysis.showing.outline import outline
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.drills import Drill, Entry
from loopbed_core.models import emulated
from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import YEAR, counted, format_duration, format_measured, format_nines

LOSS_TITLE = "Outage in one drill: for how long a lost member's requests went unserved"
_LOSS_COLUMNS = (
    *("lost", "by", "drills", "median", "worst", "promised mean"),
    *("hangs", "slowest answer", "lost writes"),
)


def with_account(run: StoredRun) -> Result:
    """Its result. Drills of a release that stored no account get one."""
    result = run.result
    spec = result.model not in emulated() and run.scenario.points[0].spec
    if not isinstance(spec, ServiceSpec) or result.points[0].account:
        return result
    [point], every = result.points, run.drill_records[0].every if run.drill_records else 0.0
    account = outline(spec, point, every)
    account.details = point.notes[:]
    if point.verdict == "agrees":
        account.cause = "; ".join(["the system kept its promise", *point.caveats])
    elif point.notes:
        account.cause = account.details.pop(0)
    return replace(result, points=[replace(point, account=account)])


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def what_was_done(point: PointResult) -> str:
    blackouts = sum(each.kind == "blackout" for each in point.drills or [])
    done = counted(point.cycles, "drill")
    if blackouts:
        done += f" ({counted(blackouts, 'blackout')} included)"
    if not (setup := point.setup):
        return f"{done}."
    return f"{done} on {setup.system}, probed every {format_measured(setup.every)} by {setup.probe}"


def loss_cells(loss: Loss) -> dict[str, str]:
    """By column, without those that are empty."""
    times = (
        format_measured(each and each / loss.share)
        for each in (loss.median, loss.worst, loss.promised)
    )
    lost = "" if loss.lost_writes is None else f"{loss.lost_writes:,}"
    figures = [f"{loss.drills:,}", *times, f"{loss.hangs:,}", format_measured(loss.slowest), lost]
    cells = [loss.lost, loss.fault, *(figures if loss.drills else ["0", "not tried"])]
    return {column: cell for column, cell in zip(_LOSS_COLUMNS, cells, strict=False) if cell}


def loss_table(losses: Sequence[Loss]) -> tuple[list[str], list[list[str]]]:
    """Its columns and rows. What was lost stands only in the first of its rows."""
    cells = list(map(loss_cells, losses))
    columns = [column for column in _LOSS_COLUMNS if any(column in each for each in cells)]
    rows = [[each.get(column, "") for column in columns] for each in cells]
    for row, (above, loss) in zip(rows[1:], pairwise(losses), strict=True):
        row[0] *= above.lost != loss.lost
    return columns, rows


def entry_cells(entry: Entry) -> tuple[str, str, str]:
    count = f"({entry.count:,}×) " if entry.count > 1 else ""
    return f"{entry.at:.2f} s", entry.source, count + entry.text


def timeline_title(point: PointResult, timeline: Timeline) -> str:
    assert point.drills
    return f"Drill {timeline.drill} ({drills.title(point.drills[timeline.drill - 1])})"


def causes(drill: Drill) -> str:
    """Why its probes failed."""
    return "; ".join(f"{count:,} × {cause}" for cause, count in drill.errors.items())


def beside_earlier(point: PointResult) -> list[list[str]]:
    """For `repeat`: a label, the drill as it went before, and as it went now."""
    if not (point.account and point.account.repeated and point.drills):
        return []
    both = point.account.repeated, point.drills[0]
    share = point.account.losses[0].share if point.account.losses else 1.0
    rows = [
        ["drill", *map(drills.title, both)],
        ["outage", *(drills.outcome(each, share) for each in both)],
        ["failed probes", *map(causes, both)],
        ["slowest answer", *(format_measured(each.slowest) for each in both)],
    ]
    return [row for row in rows if any(row[1:])]


def worst_losses(losses: Sequence[Loss], most: int) -> list[Loss]:
    """In their own order."""
    ranked = sorted(losses, key=lambda e: (e.differs, e.hangs, e.worst or 0), reverse=True)
    return [each for each in losses if each in ranked[:most]]


def readings(account: Account) -> list[str]:
    """What a run of 0.3.0 has in place of findings."""
    return [*account.readings, *map(sentence, filter(None, [account.writes]))]


def _yearly(share: float) -> str:
    return format_measured(share * YEAR)


def downtime_total(downtime: Downtime) -> str:
    total = downtime.assumed + (downtime.measured[0] if downtime.measured else 0.0)
    text = f"{_yearly(total)} of downtime a year, which is {format_nines(total)}"
    if downtime.slo is None:
        return text
    return f"{text}; the slo of {100 * downtime.slo:.10g}% allows {_yearly(1 - downtime.slo)}"


def downtime_parts(downtime: Downtime) -> list[tuple[str, str]]:
    mostly = f"; the largest part is {downtime.mostly}" if downtime.mostly else ""
    if not downtime.measured:
        return [("measured", "none of it"), ("assumed", f"all of it, from the scenario{mostly}")]
    value, low, high = map(_yearly, downtime.measured)
    return [
        (
            "measured",
            f"{value} (95%: {low} to {high}), from these outages at the scenario's mttf",
        ),
        ("assumed", f"{_yearly(downtime.assumed)}, from the scenario's mttf and repair{mostly}"),
    ]


def would_help(improvements: Sequence[Improvement]) -> str:
    changes = (f"{each.change} ({format_nines(each.unavailability)})" for each in improvements)
    return "; ".join(changes)


def _short(path: str | Path) -> str:
    inside = Path(path).is_relative_to(os.getcwd())
    return os.path.relpath(path) if inside else str(path)


def repeat_command(folder: str | Path, number: int, system: str | Path) -> str:
    return shlex.join(["loopbed", "repeat", str(folder), str(number), "--system", str(system)])


def lines_to_paste(account: Account, result: Result) -> list[str]:
    """Those that go with the next step."""
    measures, lines = result.points[0].measures, []
    several = sum(name.startswith(("failover.", "deploy.")) for name in measures) > 1
    for name, promise in account.promises.items():
        kind, _, tier = name.rpartition(".")
        line = f"{'costs' if kind else 'failover'}: {format_duration(promise, 6)}"
        lines.append(line + (f"  # of {tier}" if several else ""))
    return lines


def command_for_step(account: Account, result: Result) -> str:
    """What repeats the drill that the next step is about, from the present folder."""
    if not (account.drill and result.folder):
        return ""
    return repeat_command(_short(result.folder), account.drill, _short(result.options["system"]))


def measure_rows(result: Result) -> list[tabular.Row]:
    rows = tabular.rows(tabular.main_measures(result.model, result.points[0].measures))
    return [row._replace(predicted=row.predicted.replace("out of range", "")) for row in rows]


def headline(result: Result) -> str:
    """Of a finished run."""
    [point] = result.points
    verdict = (result.verdict or "").capitalize()
    return f"{verdict}: {point.account.cause}." if point.account else f"{verdict}."
