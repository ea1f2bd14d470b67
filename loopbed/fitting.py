"""`loopbed.fit`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Protocol

from loopbed_core import limits
from loopbed_core.errors import InputError, quoted

if TYPE_CHECKING:
    from loopbed_analysis.field.reading.sheets import Source
    from loopbed_analysis.showing.fits import FitResult


class Frame(Protocol):
    """A DataFrame or a Series of pandas."""

    def to_csv(self) -> object: ...


def _as_csv(frame: Any, decimal: str) -> str:
    """Its index counts only if it has a name, or holds times. Only text is a column's name."""

    def written(cell: object) -> object:
        if isinstance(cell, timedelta):
            return f"{written(cell / timedelta(seconds=1))} s"
        return str(cell).replace(".", decimal) if isinstance(cell, float) else cell

    table = frame.to_frame(frame.name or "duration") if frame.ndim == 1 else frame
    if any(table.index.names) or table.index.dtype.kind == "M":
        table = table.rename_axis([name or "time" for name in table.index.names])
        table = table.reset_index([name for name in table.index.names if name not in table])
    names = [name if isinstance(name, str | tuple) else "" for name in table.columns]
    cells = table.astype(object).apply(lambda own: own.map(written, "ignore"))
    return str(cells.to_csv(index=False, header=any(names) and names))


def _source(given: Any, options: dict[str, Any]) -> Source:
    """Of text that is not a file's, it also settles the `options` that are known."""
    from loopbed_analysis.field.options import FieldOptions
    from loopbed_analysis.field.reading.sheets import InMemory

    content: object = None
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if hasattr(given, "to_csv"):
        options["decimal"] = FieldOptions.checked({"decimal": options["decimal"]}).decimal or "."
        name, content = "the DataFrame", _as_csv(given, options["decimal"])
    elif hasattr(given, "read"):
        name = str(getattr(given, "name", "the file"))
        try:
            content = given.read(limits.TABLE_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"{name}: cannot be read: {error}") from None
    if not isinstance(content, str | bytes):
        raise InputError(
            f"expected a path, an open file or a pandas DataFrame; got {quoted(given)}"
        )
    if len(content) > limits.TABLE_BYTES:
        raise InputError(
            f"{name}: is larger than the limit of {limits.TABLE_BYTES // limits.MIB} MiB"
        )
    if isinstance(content, bytes):
        return InMemory(name, content)
    options["encoding"] = "utf-8"
    return InMemory(name, content.encode(errors="replace"))


def fit(
    path: str | os.PathLike[str] | IO[Any] | Frame,
    *,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    time_unit: str | None = None,
    since: object = None,
    until: object = None,
    population: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    shape: str | None = None,
    failed: str | Sequence[str] | None = None,
    censored: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    model: str | None = None,
) -> FitResult:
    """Fit distributions to a log or to life data: a path, an open file or a DataFrame.

    The options are those of `loopbed fit`.
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    from loopbed_analysis.field.fitting.ranking import fit_file
    from loopbed_analysis.field.options import FieldOptions
    from loopbed_analysis.showing.fits import FitResult

    source = _source(path, given)
    return FitResult(**vars(fit_file(source, FieldOptions.checked(given))))
