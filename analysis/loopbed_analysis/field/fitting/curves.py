"""The share that lasts beyond each age, estimated without any distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopbed_analysis.field.records import Sample
from loopbed_core.distributions.plain import Floats

_FEW, _MOST_STEPS = 10, 300


@dataclass
class Curve:
    method: str
    #: It is of the units that reach this age, since too few were watched before.
    start: float
    times: Floats
    left: Floats


def _at_or_after(ages: Floats, count: Floats, times: Floats) -> Floats:
    """How many of the ages are no less than each time."""
    order = np.argsort(ages)
    later = np.append(np.cumsum(count[order][::-1])[::-1], 0)
    return later[np.searchsorted(ages[order], times)]


def _start(sample: Sample) -> float:
    """The first age at which ten units are watched, or half as many as ever are."""
    ages = np.unique(sample.entry)
    after = np.nextafter(ages, np.inf)
    last = np.where(sample.is_censored, sample.lower, sample.upper)
    watched = _at_or_after(last, sample.count, after)
    watched -= _at_or_after(sample.entry, sample.count, after)
    return float(ages[np.argmax(watched >= min(_FEW, watched.max() / 2))])


def survival_curve(sample: Sample) -> Curve:
    """Kaplan and Meier's product, in which a unit is at risk only after its entry.

    Failures in intervals are shared out over the steps until the product reproduces their shares,
    which is Turnbull's estimate.
    """
    start = _start(sample)
    if start:
        sample = sample[np.where(sample.is_censored, sample.lower, sample.upper) > start]
    ended, censored = sample[~sample.is_censored], sample[sample.is_censored]
    times, is_exact = np.unique(ended.upper), bool(ended.is_exact.all())
    if not is_exact:
        times = np.union1d(times, sample.entry[(sample.entry > start) & (sample.entry < times[-1])])
        times = np.unique(np.quantile(times, np.linspace(0, 1, _MOST_STEPS), method="higher"))
    high = np.searchsorted(times, ended.upper)
    low = np.minimum(np.searchsorted(times, ended.lower, side="right"), high)
    pairs, which = np.unique(low * len(times) + high, return_inverse=True)
    (low, high), count = np.divmod(pairs, max(len(times), 1)), np.bincount(which, ended.count)
    # A unit that fails at the age of its entry was at risk then.
    entry = np.where(sample.entry == sample.upper, np.nextafter(sample.entry, -1), sample.entry)
    others = _at_or_after(censored.lower, censored.count, times)
    others -= _at_or_after(np.where(entry > 0, entry, -1), sample.count, times)
    size, left = len(times) + 1, 1 - np.arange(1, len(times) + 1) / (len(times) + 1)
    for _ in range(1 if is_exact else 5000):
        above = np.append(1, left)
        mass = np.maximum(-np.diff(above), 1e-12)
        below = np.append(0, np.cumsum(mass))
        weight = count / (below[high + 1] - below[low])
        shares = np.cumsum(np.bincount(low, weight, size) - np.bincount(high + 1, weight, size))
        ends = np.bincount(high, count) if is_exact else mass * np.maximum(shares[:-1], 0)
        at_risk = np.cumsum(ends[::-1])[::-1] + others
        left = np.cumprod(1 - ends / np.maximum(at_risk, np.maximum(ends, 1e-300)))
        if np.abs(left - above[1:]).max(initial=0) < 1e-8:
            break
    return Curve("Kaplan-Meier" if is_exact else "Turnbull", start, times, left)
