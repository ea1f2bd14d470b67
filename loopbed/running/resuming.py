"""The options with which a stored run is taken up again."""

from __future__ import annotations

import shlex
from typing import Any

from loopbed.options import DEFAULTS_BIND_LESS, DrillOptions, Options
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.errors import InputError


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


def stored_drill_options(run: StoredRun, given: dict[str, Any]) -> DrillOptions:
    """The system file holds commands, so the user must name it again."""
    recorded = run.result.options
    if not given["system"]:
        again = shlex.join(["--system", str(recorded.get("system", "FILE"))])
        raise InputError(f"{run.path}: drills cannot be resumed without their system; add {again}")
    chosen = [name for name in DEFAULTS_BIND_LESS if name in recorded.get("given", [])]
    kept = {name: recorded.get(name) for name in ("tolerance", "cycles", *chosen)}
    return DrillOptions.checked(run.scenario, **given | kept | {"seed": run.result.seed})
