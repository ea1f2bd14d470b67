"""The files of a run folder, format 1. docs/results.md describes them."""

from __future__ import annotations

from typing import Any

import msgspec

from loopbed_core.tally import Tally

SCENARIO, RESULT, TABLE = "scenario.yaml", "result.json", "result.csv"
BATCHES, TRACE, LIVE = "batches.jsonl", "trace.jsonl", "live.jsonl"
REPORT, FIGURES, COUNTEREXAMPLE = "report.html", "figures", "counterexample.yaml"
DRILLS, HISTORY, LOGS = "drills.jsonl", "history.jsonl", "logs"
#: Options of drills whose default adapts to the run, where a value that was given is binding.
#: The stored options list under "given" which of them were.
ADAPTIVE_OPTIONS = ("copies", "budget", "rarest")
#: A line of a .jsonl file.
Record = dict[str, Any]


class StoredBatch(msgspec.Struct):
    point: int
    batch: int
    lanes: int
    bias: dict[str, float]
    tally: Tally
    #: The cycles up to and with this batch, and each judged figure as [value, low, high].
    so_far: Record | None = None
