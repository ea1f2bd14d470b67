"""A run's folder. docs/results.md describes its files."""

from __future__ import annotations

import csv
import io
import itertools
import re
import time
from pathlib import Path
from typing import Any

import msgspec

from loopbed_analysis.result import Result
from loopbed_core.errors import InputError
from loopbed_core.files import write_atomically, writing
from loopbed_core.scenario import Scenario
from loopbed_orchestrator.experiment import Job, Outcome


def new_folder(name: str, parent: Path = Path("runs")) -> Path:
    """Make `runs/<time>-<name>`, with a number added if that is taken."""
    stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w.-]+", "-", name)[:60]
    for number in itertools.count(1):
        path = parent / (stem if number == 1 else f"{stem}-{number}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                path.mkdir()
                break
        except OSError as error:
            if not path.exists():
                raise InputError(f"cannot make {path}: {error.strerror}; try --out") from None
    return path


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a quote before it."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def to_csv(result: Result) -> str:
    rows = [{"title": result.title} | row for row in result.records()]
    text = io.StringIO()
    if rows:
        writer = csv.writer(text)
        writer.writerow(map(_cell, rows[0]))
        writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def create(cls, path: Path, scenario: Scenario) -> RunFolder:
        try:
            path.mkdir(parents=True, exist_ok=True)
            if any(path.iterdir()):
                raise FileExistsError
            (path / "batches.jsonl").touch(exist_ok=False)
        except FileExistsError:
            raise InputError(f"--out: {path} is not empty; a run is never overwritten") from None
        except OSError as error:
            raise InputError(f"--out: cannot make {path}: {error.strerror}") from None
        write_atomically(path / "scenario.yaml", scenario.to_yaml())
        write_atomically(path / "trace.jsonl", "")
        return cls(path)

    def _append(self, name: str, records: list[Any]) -> None:
        path = self.path / name
        with writing(path), path.open("ab") as file:
            file.write(msgspec.json.Encoder().encode_lines(records))

    def add_batch(self, job: Job, outcome: Outcome) -> None:
        where = {"point": job.point}
        if outcome.trace:
            head = where | {"event": "sample", "biased": bool(job.bias)}
            self._append("trace.jsonl", [head, *(where | event for event in outcome.trace)])
        batch = {"batch": job.batch, "lanes": job.lanes, "bias": job.bias, "tally": outcome.tally}
        self._append("batches.jsonl", [where | batch])

    def write_result(self, result: Result) -> None:
        write_atomically(self.path / "result.json", result.to_json())
        write_atomically(self.path / "result.csv", to_csv(result))
