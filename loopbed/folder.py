"""A run's folder. docs/results.md describes its files."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import os
import re
import time
from collections import Counter
from pathlib import Path
from typing import Any

import msgspec

from loopbed_analysis.result import Result
from loopbed_core.errors import InputError
from loopbed_core.files import lock, write_atomically, writing
from loopbed_core.scenario import Scenario
from loopbed_orchestrator.experiment import Job, Outcome, TraceEvent
from loopbed_orchestrator.trace import MOST_EVENTS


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
    """Held, and locked, by the one process that writes it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        for _ in range(10):  # a reader may be testing the lock at this moment
            if (descriptor := lock(path)) is not None:
                break
            time.sleep(0.05)
        else:
            raise InputError(f"{path}: is in use by another run")
        self._lock = descriptor
        self._live: Counter[int] = Counter()

    @classmethod
    def create(cls, path: Path, scenario: Scenario) -> RunFolder:
        try:
            path.mkdir(parents=True, exist_ok=True)
            if any(path.iterdir()):
                raise FileExistsError
            (path / "batches.jsonl").touch(exist_ok=False)
            folder = cls(path)
        except FileExistsError:
            raise InputError(f"--out: {path} is not empty; a run is never overwritten") from None
        except OSError as error:
            raise InputError(f"--out: cannot make {path}: {error.strerror}") from None
        write_atomically(path / "scenario.yaml", scenario.to_yaml())
        write_atomically(path / "trace.jsonl", "")
        return folder

    def mend(self) -> None:
        """Remove what a kill left unfinished: a draft, or the end of a line."""
        with writing(self.path):
            for draft in [*self.path.glob(".*.part"), *self.path.glob("live.jsonl")]:
                draft.unlink()
            for path in self.path.glob("*.jsonl"):
                content = path.read_bytes()
                write_atomically(path, content[: content.rfind(b"\n") + 1])

    def release(self) -> None:
        with contextlib.suppress(OSError):
            (self.path / "live.jsonl").unlink()
        os.close(self._lock)

    def _append(self, name: str, job: Job, records: list[dict[str, Any]]) -> None:
        """Whole lines or none. If a kill cuts one short, readers leave it out."""
        path = self.path / name
        lines = msgspec.json.Encoder().encode_lines({"point": job.point} | each for each in records)
        with writing(path), path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while lines:
                    lines = lines[file.write(lines) :]
            except OSError:
                file.truncate(size)
                raise

    @staticmethod
    def _sample(job: Job) -> TraceEvent:
        return {"event": "sample", "biased": bool(job.bias)} | job.experiment.scene()

    def add_live(self, job: Job, events: list[TraceEvent]) -> None:
        """For the live page, while a batch on the real clock is under way."""
        if self._live[job.point] < MOST_EVENTS:
            records = events if self._live[job.point] else [self._sample(job), *events]
            self._live[job.point] += len(records)
            self._append("live.jsonl", job, records)

    def add_batch(self, job: Job, outcome: Outcome, so_far: dict[str, Any] | None) -> None:
        if outcome.trace:
            self._append("trace.jsonl", job, [self._sample(job), *outcome.trace])
        batch = {"batch": job.batch, "lanes": job.lanes, "bias": job.bias}
        self._append("batches.jsonl", job, [batch | {"tally": outcome.tally, "so_far": so_far}])

    def write_counterexample(self, text: str) -> Path:
        write_atomically(path := self.path / "counterexample.yaml", text)
        return path

    def write_result(self, result: Result) -> None:
        write_atomically(self.path / "result.json", result.to_json())
        write_atomically(self.path / "result.csv", to_csv(result))
