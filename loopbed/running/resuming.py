"""The options with which a stored run, or one of its drills, is taken up again."""

from __future__ import annotations

import shlex
from dataclasses import replace
from typing import Any

from loopbed.options import DrillOptions, Options
from loopbed_analysis.store.layout import ADAPTIVE_OPTIONS
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.errors import InputError
from loopbed_core.units import counted


def stored_options(run: StoredRun, given: dict[str, Any]) -> Options:
    """The run's own options, with those that the user gave anew."""
    recorded = dict(run.result.options)
    if given["system"] or given["yes"]:
        raise InputError(f"{run.path}: --system and --yes are for drills, and this run has none")
    for name in ("machine", "node_command"):
        # A folder may come from anyone, so it is never enough to have code run.
        stored, flag = recorded.get(name), f"--{name.replace('_', '-')}"
        if (given[name] or None) != stored:
            values = stored if isinstance(stored, list) else [stored]
            again = shlex.join(word for value in values for word in (flag, str(value)))
            cause = (
                f"ran code of your own; to run it again, add {again}"
                if stored
                else f"had no {flag}"
            )
            raise InputError(f"{run.path}: this run {cause}")
    if given["workers"] or given["scheduler"]:
        recorded |= {"workers": given["workers"], "scheduler": given["scheduler"]}
    return Options.checked(run.scenario, **recorded | {"seed": run.result.seed})


def _need_system(run: StoredRun, given: dict[str, Any], verb: str) -> None:
    """The system file holds commands, so the user must name it again."""
    if not given["system"]:
        again = shlex.join(["--system", str(run.result.options.get("system", "FILE"))])
        raise InputError(f"{run.path}: drills cannot be {verb} without their system; add {again}")


def stored_drill_options(run: StoredRun, given: dict[str, Any]) -> DrillOptions:
    recorded = run.result.options
    if "drill" in recorded:
        raise InputError(f"{run.path}: this run repeats one drill; use `loopbed repeat` again")
    _need_system(run, given, "resumed")
    chosen = [name for name in ADAPTIVE_OPTIONS if name in recorded.get("given", [])]
    kept = {name: recorded.get(name) for name in ("tolerance", "cycles", *chosen)}
    return DrillOptions.checked(run.scenario, **given | kept | {"seed": run.result.seed})


def options_to_repeat(run: StoredRun, number: int, given: dict[str, Any]) -> DrillOptions:
    if not 1 <= number <= len(run.drill_records):
        count = counted(len(run.drill_records), "drill")
        raise InputError(f"{run.path}: there is no drill {number}; this run has {count}")
    _need_system(run, given, "repeated")
    kept = {"tolerance": run.result.options.get("tolerance"), "seed": run.result.seed}
    return replace(DrillOptions.checked(run.scenario, **given, **kept, copies=1), drill=number)
