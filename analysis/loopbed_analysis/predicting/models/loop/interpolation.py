"""Many values of a dear function, such as an integral over a distribution, from a few of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from loopbed_core.distributions.plain import Distribution, Floats

#: Takes a distribution and a number, and gives a pair of numbers.
Function = Callable[[Any, float], Sequence[float]]

#: Past so many different arguments, it is worth interpolating.
_MOST_EXACT = 16
#: Each panel spans a factor of 4.
_PANEL, _DEGREE = math.log(4), 13


@lru_cache(maxsize=4096)
def _exactly(function: Function, distribution: Distribution, argument: float) -> Sequence[float]:
    return function(distribution, argument)


@lru_cache(maxsize=512)
def _panel(function: Function, distribution: Distribution, number: int) -> list[Chebyshev]:
    logs = (number + (np.polynomial.chebyshev.chebpts1(_DEGREE + 1) + 1) / 2) * _PANEL
    found = np.log(np.maximum([function(distribution, math.exp(x)) for x in logs], 1e-300))
    return [Chebyshev.fit(logs, column, _DEGREE) for column in found.T]


def evaluate(
    function: Function, distribution: Distribution, arguments: Floats, smooth: bool
) -> Floats:
    """The pair for each argument, in a new first axis.

    `smooth` says that the function's logarithm is smooth in that of a positive argument.
    """
    distinct, places = np.unique(arguments, return_inverse=True)
    found = np.empty((len(distinct), 2))
    exact = (distinct == 0) | (not smooth or len(distinct) <= _MOST_EXACT)
    for index in np.flatnonzero(exact):
        found[index] = _exactly(function, distribution, float(distinct[index]))
    rows = np.flatnonzero(~exact)
    logs = np.log(distinct[rows])
    panels = logs // _PANEL
    for number in np.unique(panels):
        curves, own = _panel(function, distribution, int(number)), panels == number
        found[rows[own]] = np.exp([curve(logs[own]) for curve in curves]).T
    return np.moveaxis(found[places.reshape(arguments.shape)], -1, 0)
