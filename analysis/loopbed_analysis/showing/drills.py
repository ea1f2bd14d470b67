"""Drills in words and rows, for the terminal and for pages."""

from __future__ import annotations

from loopbed_analysis.result import Outages, Result
from loopbed_core.drills import Drill
from loopbed_core.units import format_duration

COLUMNS = Outages.__struct_fields__


def cells(row: Outages) -> list[str]:
    times = ["" if time is None else format_duration(time, 3) for time in (row.mean, row.worst)]
    return [row.kind, row.of, row.fault, str(row.drills), *times, str(row.hangs)]


def title(drill: Drill) -> str:
    down = ", ".join(drill.down)
    more = {"pair": f" with {down} down", "blackout": " blackout"}.get(drill.kind, "")
    return f"{drill.fail}{more}, {drill.fault}" + ", again" * drill.repeat


def outcome(drill: Drill) -> str:
    back = f" + {format_duration(drill.return_outage, 3)} at its return" * bool(drill.return_outage)
    cost = "hang" if drill.hang else format_duration(drill.outage, 3) + back
    return f"{cost}; {drill.problem}" if drill.problem else cost


def headline(result: Result) -> str:
    [point] = result.points
    count = f"{point.cycles:,} drill{'s' * (point.cycles != 1)}"
    if result.status != "finished":
        what = {"failed": f"Failed: {result.error}.", "running": "Still running."}
        return f"{what.get(result.status, 'Interrupted.')} This result is partial: {count}."
    if result.verdict == "agrees":
        return f"Agrees: the system kept its promise in {count}."
    return f"{(result.verdict or '').capitalize()}: {point.notes[0]}."
