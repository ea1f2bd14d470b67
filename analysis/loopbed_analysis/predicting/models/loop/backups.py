"""How long a backup lasts: until the repair ends, or trouble or a cut takes the helper away."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopbed_analysis.predicting.models.loop.interpolation import evaluate
from loopbed_analysis.predicting.models.loop.situations import Situations
from loopbed_core.distributions.plain import Distribution, Floats


class Backups(NamedTuple):
    """By situation and by the place of the helper among the peers."""

    #: The chance that it ends before the repair does.
    hit: Floats
    #: The mean time of the repair before that, and after it.
    covered: Floats
    dropped: Floats
    #: The part of `dropped` that follows a cut, and not trouble.
    parted: Floats


@lru_cache(maxsize=256)
def _transforms(repair: Distribution, rate: float) -> tuple[float, float]:
    """The chance of a Poisson event during the repair, and the mean time that is left after it."""
    hit = repair.hit(rate)
    if rate * repair.mean > 1:  # then the difference loses no digit, and saves an integral
        return hit, repair.mean - hit / rate
    return hit, repair.overrun(rate)


def backups(situations: Situations, repair: Distribution, trouble: float) -> Backups:
    """`trouble` is the rate at which a helper meets trouble."""
    hit, dropped = _transforms(repair, trouble)
    covered = hit / trouble if trouble else repair.mean
    # What cuts add to the chance and to the time, and the time after a cut that came first.
    added = np.zeros((3, len(situations.chance), situations.hops.shape[1] - 1))
    if situations.partings and repair.mean:
        rates = np.concatenate([parting.rates for parting in situations.partings])
        # A rate this slow cannot be told from 0, nor does it matter within one repair.
        rates = np.maximum(rates, 1e-12 / repair.mean)
        hits, overruns = evaluate(_transforms, repair, trouble + rates, smooth=True)
        gains = np.array([hits - hit, overruns - dropped, overruns * rates / (trouble + rates)])
        ends = np.cumsum([len(parting.rates) for parting in situations.partings])
        for parting, own in zip(
            situations.partings, np.split(gains / rates, ends, 1), strict=False
        ):
            added[:, parting.rows, parting.places] = own @ parting.coefficients.T
        added = np.maximum(added, 0) / np.maximum(situations.chance, 1e-300)[:, None]
    return Backups(
        np.minimum(hit + added[0], 1),
        np.maximum(covered - added[1], 0),
        np.minimum(dropped + added[1], repair.mean),
        np.minimum(added[2], repair.mean),
    )
