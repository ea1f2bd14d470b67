"""`loopbed.fit`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from loopbed_analysis.showing.fits import FitResult


def fit(
    path: str | os.PathLike[str],
    *,
    columns: str | Mapping[str, str] | None = None,
    time_unit: str | None = None,
    since: object = None,
    until: object = None,
    population: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> FitResult:
    """Fit laws to an outage log or a table of durations. The options are those of `loopbed fit`."""
    given = {name: value for name, value in locals().items() if name != "path"}
    from loopbed_analysis.field.fitting.ranking import fit_file
    from loopbed_analysis.field.reading.times import FieldOptions
    from loopbed_analysis.showing.fits import FitResult

    return FitResult(**vars(fit_file(Path(path), FieldOptions.checked(given))))
