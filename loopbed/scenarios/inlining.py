"""Puts the values of an empirical distribution's `file` into the scenario itself."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from loopbed_core import limits
from loopbed_core.distributions.syntax import parse_time_unit
from loopbed_core.entries import entry, only_keys, under
from loopbed_core.errors import InputError, Invalid
from loopbed_core.units import as_word


def _values(distribution: dict[str, Any], folder: Path, notes: list[str]) -> list[str]:
    from loopbed_analysis.field.asking import observe
    from loopbed_analysis.field.layout import Unclear
    from loopbed_analysis.field.options import FieldOptions

    only_keys(distribution, "dist", "file", "unit", "column")
    unit = entry(distribution, "unit", parse_time_unit) if "unit" in distribution else None
    columns = {"duration": str(distribution["column"])} if "column" in distribution else {}
    try:
        seen = observe(
            folder / str(distribution["file"]), FieldOptions(columns, unit, values_only=True)
        )
    except InputError as error:
        cause = str(error).replace("--time-unit", "unit:")
        if isinstance(error, Unclear):
            cause = f"{cause}; name the column of durations with 'column'"
        raise Invalid(cause, "file") from None
    samples = [sample for sample in (seen.up, seen.down) if not sample.is_censored.all()]
    if seen.shape != "lives" or len(samples) != 1:
        raise Invalid("must hold one column of durations; for a log, use `loopbed fit`", "file")
    if not samples[0].is_exact.all() or samples[0].entry.any():
        raise Invalid(
            "holds censored times, which are not whole as they stand; use `loopbed fit`", "file"
        )
    if len(samples[0].ended) > limits.EMPIRICAL_VALUES:
        raise Invalid(f"passes the limit of {limits.EMPIRICAL_VALUES:,} values", "file")
    notes += [
        f"{distribution['file']}: {note}" for note in seen.notes if note.startswith("skipped")
    ]
    return [f"{value!r} s" for value in samples[0].ended.tolist()]


def inline_files(value: Any, folder: Path, notes: list[str]) -> int:
    """Does it in place, with paths taken from `folder`, and gives the number of values in all."""
    if isinstance(value, dict) and "file" in value and as_word(value.get("dist")) == "empirical":
        values = _values(value, folder, notes)
        value.clear()
        value.update(dist="empirical", values=values)
    count = 1
    listed = enumerate(value) if isinstance(value, list) else ()
    for key, part in value.items() if isinstance(value, dict) else listed:
        with under(key):
            count += inline_files(part, folder, notes)
        if count > limits.DOCUMENT_VALUES:  # so that the stored scenario can be read again
            raise Invalid(f"passes the limit of {limits.DOCUMENT_VALUES} values", key)
    return count
