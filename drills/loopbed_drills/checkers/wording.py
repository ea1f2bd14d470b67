"""The words that the checkers share."""

from __future__ import annotations

from loopbed_core.drills import Drill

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
    return {
        "single": f"losing {drill.fail} alone",
        "pair": f"losing {drill.fail} while {', '.join(drill.down)} is down",
        "shared": f"losing {drill.fail}",
        "blackout": f"a blackout of {drill.fail} ({', '.join(drill.down)})",
        "deploy": f"a deploy of {drill.fail}",
    }[drill.kind]


def with_fault(drill: Drill) -> str:
    return in_words(drill) if drill.kind == "deploy" else f"{in_words(drill)} by {drill.fault}"
