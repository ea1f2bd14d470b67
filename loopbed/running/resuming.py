"""The options with which a stored run is taken up again."""

from __future__ import annotations

import shlex
from typing import Any

from loopbed.options import Options
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.errors import InputError


def stored_options(run: StoredRun, given: dict[str, Any]) -> Options:
    """The run's own options, with those that the user gave anew."""
    recorded = dict(run.result.options)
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
