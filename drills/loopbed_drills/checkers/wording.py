"""The words that the checkers share."""

from __future__ import annotations

from collections.abc import Sequence

from loopbed_core.drills import Drill, Witness
from loopbed_core.units import listed
from loopbed_drills.history import as_ranges

MORE_DRILLS = "allow more drills with --cycles or --budget, or ask for less with --rarest"
SEE_LOGS = "see in the report what the members logged, and fix that"


def percent(share: float) -> str:
    if 0 < share < 0.0001:
        return "under 0.01%"
    return f"{100 * share:.2g}%" if share < 0.095 else f"{100 * share:.3g}%"


def too_few(drills: str, reached: float, rarest: float, more: int) -> str:
    return (
        f"the {drills} are too few: they reached a resolution of {percent(reached)}, "
        f"and --rarest is {percent(rarest)}: that needs {more:,} more"
    )


def in_words(drill: Drill) -> str:
    one = f"the {drill.role} {drill.fail}" if drill.role else f"{drill.fail} alone"
    return {
        "single": f"losing {one}",
        "pair": f"losing {drill.fail} while {', '.join(drill.down)} is down",
        "shared": f"losing {drill.fail}",
        "blackout": f"a blackout of {drill.fail} ({', '.join(drill.down)})",
        "deploy": f"a deploy of {drill.fail}",
    }[drill.kind]


def with_fault(drill: Drill) -> str:
    what = in_words(drill)
    return what if drill.kind == "deploy" else f"{what} by {drill.fault_in_words}"


def numbers_of(witnesses: Sequence[Witness]) -> str:
    """Such as `writes 7, 9 to 12 and 31 more`."""
    ranges = as_ranges(sorted(each.number for each in witnesses))
    names = [str(first) if first == last else f"{first} to {last}" for first, last in ranges[:2]]
    if rest := sum(last - first + 1 for first, last in ranges[2:]):
        names.append(f"{rest:,} more")
    return f"{'write' if len(witnesses) == 1 else 'writes'} {listed(names)}"
