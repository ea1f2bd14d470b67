"""Writes a run's folder."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import os
import re
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from loopbed_analysis.result import Result
from loopbed_analysis.store import layout
from loopbed_analysis.store.layout import Record, StoredBatch
from loopbed_core import limits
from loopbed_core.errors import InputError
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.system.files import lock, write_atomically, writing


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
            (path / layout.BATCHES).touch(exist_ok=False)
            folder = cls(path)
        except FileExistsError:
            raise InputError(f"--out: {path} is not empty; a run is never overwritten") from None
        except OSError as error:
            raise InputError(f"--out: cannot make {path}: {error.strerror}") from None
        write_atomically(path / layout.SCENARIO, scenario.to_yaml())
        write_atomically(path / layout.TRACE, "")
        return folder

    def mend(self) -> None:
        """Remove what a kill left unfinished: a draft, or the end of a line."""
        with writing(self.path):
            for draft in [*self.path.glob(".*.part"), *self.path.glob(layout.LIVE)]:
                draft.unlink()
            for path in self.path.glob("*.jsonl"):
                content = path.read_bytes()
                write_atomically(path, content[: content.rfind(b"\n") + 1])

    def release(self) -> None:
        with contextlib.suppress(OSError):
            (self.path / layout.LIVE).unlink()
        os.close(self._lock)

    def append(self, name: str, records: Iterable[object]) -> None:
        """Whole lines or none. If a kill cuts one short, readers leave it out."""
        path = self.path / name
        lines = msgspec.json.Encoder().encode_lines(records)
        with writing(path), path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while lines:
                    lines = lines[file.write(lines) :]
            except OSError:
                file.truncate(size)
                raise

    def add_trace(
        self, point: int, scene: Record, events: list[Record], live: bool = False
    ) -> None:
        """`live` events come in parts, while a batch on the real clock is under way."""
        so_far = self._live[point] if live else 0
        records = events if so_far else [{"event": "sample"} | scene, *events]
        if so_far < limits.TRACE_EVENTS:
            if live:
                self._live[point] += len(records)
            name = layout.LIVE if live else layout.TRACE
            self.append(name, ({"point": point} | each for each in records))

    def add_batch(self, batch: StoredBatch) -> None:
        self.append(layout.BATCHES, [batch])

    def write_counterexample(self, text: str) -> Path:
        write_atomically(path := self.path / layout.COUNTEREXAMPLE, text)
        return path

    def write_result(self, result: Result) -> None:
        write_atomically(self.path / layout.RESULT, result.to_json())
        write_atomically(self.path / layout.TABLE, to_csv(result))
