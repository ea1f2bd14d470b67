"""Takes up a stored run again. Its finished batches are its checkpoint."""

from __future__ import annotations

import shlex
from typing import Any

import msgspec

from loopbed.options import Options
from loopbed_analysis.stored import StoredRun
from loopbed_core.errors import InputError
from loopbed_core.tally import Tally
from loopbed_orchestrator.experiment import Bias


class StoredBatch(msgspec.Struct):
    point: int
    batch: int
    lanes: int
    bias: Bias
    tally: Tally


def stored_batches(run: StoredRun) -> dict[tuple[int, int], StoredBatch]:
    try:
        batches = msgspec.convert(run.records("batches.jsonl"), list[StoredBatch], str_keys=True)
    except msgspec.ValidationError as error:
        raise InputError(f"{run.path / 'batches.jsonl'}: is damaged: {error}") from None
    return {(each.point, each.batch): each for each in batches}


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
