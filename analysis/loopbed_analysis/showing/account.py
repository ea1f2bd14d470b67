"""The account of a run of drills, in the sentences and rows that the terminal and pages share."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from loopbed_analysis.result import Account, Downtime, Improvement, Loss, PointResult, Result
from loopbed_analysis.showing import tabular
from loopbed_analysis.showing.outline import outline
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.service import ServiceSpec
from loopbed_core.units import YEAR, counted, format_duration, format_measured, format_nines

LOSS_COLUMNS = ("lost", "by", "drills", "median", "worst", "promised mean")
LOSS_TITLE = "Outage that clients saw in one drill (failed probes × the time between probes)"


def with_account(run: StoredRun) -> Result:
    """Its result. Drills of a release that stored no account get one."""
    result, spec = run.result, run.scenario.points[0].spec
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


def loss_rows(losses: Sequence[Loss]) -> list[list[str]]:
    """What was lost stands only in the first of its rows."""
    rows, last = [], None
    for each in losses:
        first, last = each.lost != last, each.lost
        worst = f"{each.hangs:,} hung" if each.hangs else format_measured(each.worst)
        lost, promised = each.lost if first else "", format_measured(each.promised)
        rows.append(
            [lost, each.fault, f"{each.drills:,}", format_measured(each.median), worst, promised]
        )
    return rows


def worst_losses(losses: Sequence[Loss], most: int) -> list[Loss]:
    """In their own order."""
    ranked = sorted(losses, key=lambda each: (each.hangs, each.worst or 0), reverse=True)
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
