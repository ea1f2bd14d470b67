"""Finds a scenario: a file, a built-in name, or a mapping."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from loopbed.scenarios.inlining import inline_files
from loopbed_core import limits
from loopbed_core.errors import InputError, hint, quoted
from loopbed_core.scenarios import textfile
from loopbed_core.scenarios.document import Document, normal_key, parse_document
from loopbed_core.scenarios.scenario import Scenario, build_scenario, located, plain

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def builtins() -> dict[str, Path]:
    files = Path(__file__).parent.glob("*/*.yaml")
    return {path.stem: path for path in sorted(files, key=lambda path: path.stem)}


def builtin(name: str) -> Path:
    known = builtins()
    if name not in known:
        raise InputError(f"{quoted(name)} is no file or built-in scenario; {hint(name, known)}")
    return known[name]


def _build(
    document: Document, name: str, overrides: Mapping[str, Any], notes: list[str], folder: Path
) -> Scenario:
    return build_scenario(
        document, name, overrides, notes, lambda data: inline_files(data, folder, notes)
    )


def load(source: Source, /, **overrides: Any) -> Scenario:
    """Read and check a scenario. An override sets a key, and drops any sweep over it.

    Give a dotted key as `**{"lifetime.mean": "2 y"}`. Raises `InputError`.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        return _build(
            copy.deepcopy(source.document), source.name, overrides, [*source.notes], Path()
        )
    if isinstance(source, Mapping):
        document = Document("scenario", None)
        with located(document, {}):
            document.data = plain(source)
        return _build(document, "scenario", overrides, [], Path())
    name = os.fspath(source)
    path = Path(name)
    folder = path.parent
    if not path.suffix and path.name == name and not os.path.isfile(name):
        path = builtin(name)
    text, notes = textfile.decode(textfile.read_bytes(path, limits.SCENARIO_BYTES), name)
    return _build(parse_document(text, name), path.stem, overrides, notes, folder)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The overrides that `--set KEY=VALUE` options give."""
    overrides = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set: expected KEY=VALUE, got {quoted(setting)}")
        under = (normal_key(key),)
        overrides[key] = (
            value if key == "title" else parse_document(value, f"--set {key}", under).data
        )
    return overrides
