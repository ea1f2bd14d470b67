"""What every shape of table becomes: records of an entry age, two bounds and a count."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Floats

Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]


def _none() -> Floats:
    return np.empty(0)


@dataclass
class Sample:
    """Each record is `count` durations, watched from `entry`, that ended in (`lower`, `upper`].

    Equal bounds are an exact time, and an infinite upper one is a duration that had not ended.
    All are in seconds.
    """

    entry: Floats = field(default_factory=_none)
    lower: Floats = field(default_factory=_none)
    upper: Floats = field(default_factory=_none)
    count: Floats = field(default_factory=_none)

    @classmethod
    def of(
        cls, lower: Floats, upper: Floats, count: Floats | float = 1, entry: Floats | float = 0
    ) -> Sample:
        """Sorted and merged, so that neither the rows' order nor their grouping can matter."""
        rows = np.array(np.broadcast_arrays(entry, np.maximum(lower, entry), upper, count), float)
        # A unit that was watched for no time tells nothing.
        rows = rows[:, (rows[3] > 0) & (np.isfinite(rows[2]) | (rows[1] > rows[0]))]
        if not rows.size:
            return cls()
        rows = rows[:, np.lexsort((rows[0], rows[2], rows[1]))]
        first = np.flatnonzero(np.append(True, (rows[:3, 1:] != rows[:3, :-1]).any(axis=0)))
        return cls(rows[0, first], rows[1, first], rows[2, first], np.add.reduceat(rows[3], first))

    @classmethod
    def of_times(
        cls, times: Floats, censored: Flags, count: Floats | float = 1, entry: Floats | float = 0
    ) -> Sample:
        return cls.of(times, np.where(censored, np.inf, times), count, entry)

    def __getitem__(self, which: Flags | Ints) -> Sample:
        return Sample(self.entry[which], self.lower[which], self.upper[which], self.count[which])

    @property
    def is_exact(self) -> Flags:
        return np.asarray(self.lower == self.upper)

    @property
    def is_censored(self) -> Flags:
        return np.isinf(self.upper)

    @property
    def is_interval(self) -> Flags:
        return ~self.is_exact & ~self.is_censored

    @property
    def ended(self) -> Floats:
        """The exact durations, written out."""
        return np.repeat(self.lower[self.is_exact], self.count[self.is_exact].astype(int))

    @property
    def censored(self) -> Floats:
        """The durations that had not ended, each of which stands for its one of `counts`."""
        return self.lower[self.is_censored]

    @property
    def counts(self) -> Floats:
        return self.count[self.is_censored]

    @property
    def shortest(self) -> float:
        """The least time above 0 by which a duration had ended; infinite if there is none."""
        return float(self.upper[self.upper > 0].min(initial=np.inf))

    @property
    def total(self) -> float:
        """All the time that was watched, up to the middle of each interval."""
        last = np.where(self.is_censored, self.lower, (self.lower + self.upper) / 2)
        return float(((last - self.entry) * self.count).sum())


@dataclass
class Observations:
    up: Sample = field(default_factory=Sample)
    down: Sample = field(default_factory=Sample)
    unavailability: float | None = None
    shape: str = ""
    #: The name of the column that has each role.
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
