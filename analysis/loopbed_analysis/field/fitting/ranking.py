"""The answer of `loopbed fit`: ranked distributions, and lines to paste into a scenario."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from loopbed_analysis.field.asking import observe
from loopbed_analysis.field.fitting.likelihood import FAMILIES, Fit, fit_all
from loopbed_analysis.field.options import FieldOptions
from loopbed_analysis.field.reading.sheets import Source
from loopbed_analysis.field.records import Sample
from loopbed_core import limits
from loopbed_core.units import format_duration, format_number

_MOST_LISTED = 200


def _size(fit: Fit) -> str:
    """The parameter by which a line gives the distribution's size."""
    return "median" if "median" in fit.values else "mean"


def _is_in_range(fit: Fit) -> bool:
    return limits.SHORTEST_DURATION < fit.values[_size(fit)][0] < limits.LONGEST_DURATION


@dataclass
class Fitted:
    """The distributions of one sample, best first."""

    sample: Sample = field(repr=False)
    fits: list[Fit]
    #: The distributions that gave no fit, and why.
    failed: dict[str, str]

    @classmethod
    def of(cls, sample: Sample) -> Fitted:
        found = dict(fit_all(sample)) if math.isfinite(sample.shortest) else {}
        fits = sorted((fit for fit in found.values() if isinstance(fit, Fit)), key=lambda f: f.aic)
        return cls(
            sample, fits, {dist: str(f) for dist, f in found.items() if not isinstance(f, Fit)}
        )

    @property
    def events(self) -> int:
        return int(self.sample.count.sum()) - self.censored

    @property
    def censored(self) -> int:
        return int(self.sample.counts.sum())

    @property
    def zeros(self) -> int:
        return int(self.sample.count[self.sample.upper == 0].sum())

    @property
    def in_intervals(self) -> int:
        """How many of the events are only known to lie between two times."""
        return int(self.sample.count[self.sample.is_interval].sum())

    @property
    def entered_late(self) -> int:
        return int(self.sample.count[self.sample.entry > 0].sum())

    @property
    def mean_at_least(self) -> float | None:
        """With no event: the 95% lower bound on the mean of an exponential distribution."""
        return self.sample.total / -math.log(0.05) if self.censored and not self.events else None

    def offered(self, only: str | None = None) -> Fit | None:
        """The best fit that a scenario can hold, or that of one family."""
        fits = (fit for fit in self.fits if only in (None, fit.dist))
        return next((fit for fit in fits if _is_in_range(fit)), None)

    def distribution(self) -> str | None:
        """The offered fit, as a scenario would write it."""
        if not (fit := self.offered()):
            return "0 s" if self.events and self.zeros == self.events + self.censored else None
        shape, size = FAMILIES[fit.dist][1], _size(fit)
        form = f"{shape}: {format_number(fit.values[shape][0], 5)}, " if shape else ""
        return f"{{dist: {fit.dist}, {form}{size}: {format_duration(fit.values[size][0], 5)}}}"

    def empirical(self) -> str | None:
        """The values themselves, if all are exact and were watched from their start."""
        partial = self.censored or self.zeros or self.in_intervals or self.entered_late
        if partial or not 2 <= self.events <= _MOST_LISTED:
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
        counts |= {"in_intervals": self.in_intervals, "entered_late": self.entered_late}
        return counts | {"fits": fits, "failed": self.failed, "mean_at_least": self.mean_at_least}


@dataclass
class FitResult:
    """What `loopbed.fit` returns. Times are in seconds."""

    up: Fitted
    down: Fitted
    #: The share of the window that the units were down; None unless the table is a log of repairs.
    unavailability: float | None
    #: What was merged, skipped or assumed.
    notes: list[str]
    #: What the table was read as, and the name of the column that had each role.
    shape: str
    columns: dict[str, str]
    #: The model that `lines` are for.
    model: str

    @property
    def lines(self) -> list[str]:
        """To paste into a scenario, taking a unit as a loop's processor or as a tier's member."""
        lines, distributions = (
            [],
            [(self.up, ["lifetime"]), (self.down, ["repair_one", "repair_both"])],
        )
        if self.model == "service":
            distributions = [(self.down, ["repair"])]
            if fit := self.up.offered("exponential"):
                lines.append(f"mttf: {format_duration(fit.distribution.mean, 5)}")
        for fitted, keys in distributions:
            if (distribution := fitted.distribution()) and (fitted.fits or fitted is self.down):
                lines += [f"{key}: {distribution}" for key in keys]
                if values := fitted.empirical():
                    lines.append(f"# or, for {' and '.join(keys)}: {values}")
        return lines

    def to_dict(self) -> dict[str, Any]:
        head: dict[str, Any] = {"format": 1, "shape": self.shape, "columns": self.columns}
        head |= {"unavailability": self.unavailability}
        samples = {"up": self.up.to_dict(), "down": self.down.to_dict()}
        return head | samples | {"lines": self.lines, "notes": self.notes}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    def records(self) -> list[dict[str, Any]]:
        """A flat row for each fit, as `pandas.DataFrame` takes them."""
        return [
            {"sample": name}
            | {key: value for key, value in fit.items() if key != "intervals"}
            | {
                f"{key}_{end}": value
                for key, ends in fit["intervals"].items()
                for end, value in zip(("low", "high"), ends, strict=True)
            }
            for name, fitted in (("up", self.up), ("down", self.down))
            for fit in fitted.to_dict()["fits"]
        ]


def _why_not_the_best(name: str, fitted: Fitted, only: str | None) -> str | None:
    offered = fitted.offered(only)
    if not fitted.fits or offered is (best := fitted.fits[0]):
        return None
    why = "a tier's mttf is the mean of an exponential distribution"
    if not (only and offered):
        size = format_duration(best.values[_size(best)][0])
        why = f"a scenario cannot hold the {best.dist} distribution's {_size(best)} of {size}"
    if not offered:
        return f"no distribution of the {name} times is offered to paste, since {why}"
    return (
        f"the line to paste for the {name} times is the {offered.dist} fit, though its AIC is "
        f"{offered.aic - best.aic:.1f} worse than the {best.dist} one's, since {why}"
    )


def _remarks(name: str, fitted: Fitted, only: str | None) -> Iterator[str]:
    if fitted.zeros and fitted.zeros < fitted.events:
        yield (
            f"took {fitted.zeros:,} {name} times of 0 to be under "
            f"{format_duration(fitted.sample.shortest)}, the shortest other"
        )
    if fitted.in_intervals:
        yield f"{fitted.in_intervals:,} {name} times are only known to lie between two bounds"
    if fitted.entered_late:
        yield f"{fitted.entered_late:,} {name} times count only from their age at entry"
    if bound := fitted.mean_at_least:
        yield (
            f"no {name} time has ended, so there is no fit; an exponential one would have "
            f"a mean over {format_duration(bound)}, with 95% confidence"
        )
    elif fitted.fits and fitted.censored > 4 * fitted.events:
        yield f"most {name} times are censored, so their mean rests on the choice of distribution"
    if why := _why_not_the_best(name, fitted, only):
        yield why


def fit_file(path: Source, options: FieldOptions) -> FitResult:
    seen = observe(path, options)
    up, down = Fitted.of(seen.up), Fitted.of(seen.down)
    only = "exponential" if options.model == "service" else None
    notes = [*seen.notes, *_remarks("up", up, only), *_remarks("repair", down, None)]
    return FitResult(up, down, seen.unavailability, notes, seen.shape, seen.columns, options.model)
