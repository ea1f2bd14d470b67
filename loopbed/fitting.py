"""`loopbed.fit`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from loopbed_analysis.showing.fits import FitResult


def fit(
    path: str | os.PathLike[str],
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
    """Fit distributions to a log or to life data. The options are those of `loopbed fit`."""
    given = {name: value for name, value in locals().items() if name != "path"}
    from loopbed_analysis.field.fitting.ranking import fit_file
    from loopbed_analysis.field.options import FieldOptions
    from loopbed_analysis.showing.fits import FitResult

    return FitResult(**vars(fit_file(Path(path), FieldOptions.checked(given))))
