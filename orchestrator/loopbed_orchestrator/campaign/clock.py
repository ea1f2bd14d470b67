"""Between seconds in arrays and the clock's whole microseconds, which may pass 64 bits."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Floats
from loopbed_core.units import TICKS_PER_SECOND


def on_clock(seconds: Floats) -> Floats:
    """Whole ticks, still as floats."""
    return np.rint(seconds * TICKS_PER_SECOND)


def integers(ticks: Floats) -> list[int]:
    if ticks.size and ticks.max() >= 2.0**62:
        return [int(value) for value in ticks.tolist()]
    values: list[int] = ticks.astype(np.int64).tolist()
    return values


def exact(times: Sequence[int]) -> NDArray[Any]:
    """Times in an array that subtracts them without rounding."""
    try:
        return np.frombuffer(array("q", times), np.int64)
    except OverflowError:
        return np.array(times, dtype=object)
