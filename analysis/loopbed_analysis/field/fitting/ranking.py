"""The answer of `loopbed fit`: ranked laws, and lines to paste into a scenario."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loopbed_analysis.field.fitting.likelihood import FAMILIES, Fit, fit_all
from loopbed_analysis.field.reading.observations import Sample, observe
from loopbed_analysis.field.reading.times import FieldOptions
from loopbed_core import limits
from loopbed_core.units import format_duration, format_number

_MOST_LISTED = 200


@dataclass
class Fitted:
    """The laws of one sample, best first."""

    sample: Sample = field(repr=False)
    fits: list[Fit]
    #: The laws that gave no fit, and why.
    failed: dict[str, str]

    @classmethod
    def of(cls, sample: Sample) -> Fitted:
        found = dict(fit_all(sample)) if sample.ended.any() else {}
        fits = sorted((fit for fit in found.values() if isinstance(fit, Fit)), key=lambda f: f.aic)
        return cls(
            sample, fits, {dist: str(f) for dist, f in found.items() if not isinstance(f, Fit)}
        )

    @property
    def events(self) -> int:
        return len(self.sample.ended)

    @property
    def censored(self) -> int:
        return int(self.sample.counts.sum())

    @property
    def zeros(self) -> int:
        return int((self.sample.ended == 0).sum())

    @property
    def mean_at_least(self) -> float | None:
        """With no event: the 95% lower bound on the mean of an exponential law."""
        return self.sample.total / -math.log(0.05) if self.censored and not self.events else None

    def law(self) -> str | None:
        """The best law that a scenario can hold, as it would write it."""
        for fit in self.fits:
            _, shape, size = FAMILIES[fit.dist]
            size = "median" if size == "median" else "mean"
            if limits.SHORTEST_DURATION < fit.values[size][0] < limits.LONGEST_DURATION:
                form = f"{shape}: {format_number(fit.values[shape][0], 5)}, " if shape else ""
                return (
                    f"{{dist: {fit.dist}, {form}{size}: {format_duration(fit.values[size][0], 5)}}}"
                )
        return "0 s" if self.events and not self.sample.total else None

    def empirical(self) -> str | None:
        """The values themselves, unless any is censored: they would then be too short."""
        if self.censored or self.zeros or not 2 <= self.events <= _MOST_LISTED:
            return None
        values = ", ".join(format_duration(value, 6) for value in self.sample.ended)
        return f"{{dist: empirical, values: [{values}]}}"

    def to_dict(self) -> dict[str, Any]:
        fits = [
            {"dist": fit.dist}
            | {name: value for name, (value, _, _) in fit.values.items()}
            | {"aic": fit.aic, "intervals": {name: ends for name, (_, *ends) in fit.values.items()}}
            for fit in self.fits
        ]
        counts = {"events": self.events, "censored": self.censored, "zeros": self.zeros}
        return counts | {"fits": fits, "failed": self.failed, "mean_at_least": self.mean_at_least}


@dataclass
class FitResult:
    """What `loopbed.fit` returns. Times are in seconds."""

    up: Fitted
    down: Fitted
    #: The share of the window that the units were down; None for a table of durations.
    unavailability: float | None
    #: What was merged, skipped or assumed.
    notes: list[str]

    @property
    def lines(self) -> list[str]:
        """To paste into a `loop` scenario, taking a unit as one processor."""
        lines = []
        for fitted, keys in (self.up, ["lifetime"]), (self.down, ["repair_one", "repair_both"]):
            if (law := fitted.law()) and (fitted.fits or fitted is self.down):
                lines += [f"{key}: {law}" for key in keys]
                if values := fitted.empirical():
                    lines.append(f"# or, for {' and '.join(keys)}: {values}")
        return lines

    def to_dict(self) -> dict[str, Any]:
        head = {"format": 1, "unavailability": self.unavailability}
        samples = {"up": self.up.to_dict(), "down": self.down.to_dict()}
        return head | samples | {"lines": self.lines, "notes": self.notes}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    def records(self) -> list[dict[str, Any]]:
        """A flat row for each fit, as `pandas.DataFrame` takes them."""
        return [
            {"sample": name} | {key: value for key, value in fit.items() if key != "intervals"}
            for name, fitted in (("up", self.up), ("down", self.down))
            for fit in fitted.to_dict()["fits"]
        ]


def fit_file(path: Path, options: FieldOptions) -> FitResult:
    seen = observe(path, options)
    result = FitResult(Fitted.of(seen.up), Fitted.of(seen.down), seen.unavailability, seen.notes)
    for name, fitted in ("up", result.up), ("repair", result.down):
        if fitted.zeros and fitted.sample.ended.any():
            shortest = format_duration(fitted.sample.ended[fitted.zeros])
            seen.notes.append(
                f"took {fitted.zeros:,} {name} times of 0 to be under {shortest}, "
                f"the shortest other"
            )
        if bound := fitted.mean_at_least:
            seen.notes.append(
                f"no {name} time has ended, so no law can be fitted; an exponential one would have "
                f"a mean over {format_duration(bound)}, with 95% confidence"
            )
        elif fitted.fits and fitted.censored > 4 * fitted.events:
            seen.notes.append(
                f"most {name} times are censored, so their mean rests on the choice of law"
            )
    return result
