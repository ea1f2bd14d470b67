"""Reads a run's folder, whether the run has finished, was killed, or is still writing."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from loopbed_analysis.result import FORMAT, Result
from loopbed_analysis.store import layout
from loopbed_analysis.store.layout import Record, StoredBatch
from loopbed_core import limits
from loopbed_core.drills import DrillRecord
from loopbed_core.errors import InputError
from loopbed_core.models.promises import is_of
from loopbed_core.models.service import ServiceSpec
from loopbed_core.scenarios import textfile
from loopbed_core.scenarios.document import parse_document
from loopbed_core.scenarios.scenario import Scenario, build_scenario
from loopbed_core.system.files import is_locked

T = TypeVar("T")


class StoredRun:
    def __init__(self, path: Path) -> None:
        self.path = path

    def file(self, name: str) -> Path | None:
        """One of its files, unless that is missing or is a link out of the folder."""
        found = (self.path / name).resolve()
        return (
            found if found.is_relative_to(self.path.resolve()) and os.path.isfile(found) else None
        )

    def _read(self, name: str) -> bytes:
        if not (file := self.file(name)):
            raise InputError(f"{self.path}: is no run's folder, since it has no {name}")
        return textfile.read_bytes(file, 1024 * limits.MIB)

    def records(self, name: str) -> list[Record]:
        """The lines of a .jsonl file. A last line that was cut short is left out."""
        try:
            content = self._read(name) if self.file(name) else b""
            lines = content[: content.rfind(b"\n") + 1]
            return msgspec.json.Decoder(dict[str, Any]).decode_lines(lines)
        except ValueError as error:
            raise InputError(f"{self.path / name}: is damaged: {error}") from None

    def lines(self, name: str, kind: Any) -> Iterator[Any]:
        """The same as records of this type, one by one, for a file that may be large."""
        decoder = msgspec.json.Decoder(kind)
        try:
            with (self.file(name) or Path(os.devnull)).open("rb") as file:
                yield from (decoder.decode(line) for line in file if line.endswith(b"\n"))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path / name}: is damaged: {error}") from None

    @cached_property
    def result(self) -> Result:
        busy = is_locked(self.path)
        try:
            data = msgspec.json.decode(self._read(layout.RESULT), type=dict[str, Any])
            if isinstance(stored := data.get("format"), int) and stored > FORMAT:
                cause = f"has format {stored}, and this loopbed reads up to {FORMAT}; upgrade it"
                raise InputError(f"{self.path}: {cause}")
            result = msgspec.convert(data, Result)
        except ValueError as error:
            raise InputError(f"{self.path / layout.RESULT}: is damaged: {error}") from None
        if result.status == "running" and not busy and not is_locked(self.path):  # it was killed
            result.status = "interrupted"
        return result

    @cached_property
    def scenario(self) -> Scenario:
        name = str(self.path / layout.SCENARIO)
        text, _ = textfile.decode(self._read(layout.SCENARIO), name)
        # A stored scenario has its files inlined, so it is given no way to read any.
        scenario = build_scenario(
            parse_document(text, name), self.path.name, {}, [], lambda _: None
        )
        if (scenario.model, len(scenario.points)) != (self.result.model, len(self.result.points)):
            raise InputError(f"{name}: is not the scenario of result.json")
        return scenario

    @cached_property
    def traces(self) -> dict[int, list[Record]]:
        """By point: a `sample` record that describes the scene, then the events."""
        found: dict[int, list[Record]] = {}
        live = self.records(layout.LIVE) if self.result.status == "running" else []
        for record in live + self.records(layout.TRACE):
            if record.get("event") == "sample":
                found[record["point"]] = []
            found.get(record.get("point", -1), []).append(record)
        return found

    def _typed(self, name: str, kind: type[T]) -> T:
        try:
            return msgspec.convert(self.records(name), kind, str_keys=True)
        except msgspec.ValidationError as error:
            raise InputError(f"{self.path / name}: is damaged: {error}") from None

    @cached_property
    def batches(self) -> list[StoredBatch]:
        return self._typed(layout.BATCHES, list[StoredBatch])

    @cached_property
    def drill_records(self) -> list[DrillRecord]:
        drill_records = self._typed(layout.DRILLS, list[DrillRecord])
        spec = self.scenario.points[0].spec if drill_records else None
        if not all(isinstance(spec, ServiceSpec) and is_of(spec, s.drill) for s in drill_records):
            raise InputError(f"{self.path}: its drills are not those of its scenario")
        return drill_records

    @cached_property
    def progress(self) -> dict[int, list[Record]]:
        """By point, each batch's `so_far`."""
        found: dict[int, list[Record]] = {}
        for record in self.records(layout.BATCHES):
            if record.get("so_far"):
                found.setdefault(record["point"], []).append(record["so_far"])
        return {point: sorted(own, key=lambda each: each["cycles"]) for point, own in found.items()}
