"""How rare a flaw some drills would have shown.

A flaw strikes a share s of failovers. A drill on a member that is known to serve shows it with
the chance s, and one on a member drawn from m, of which one serves, with the chance s/m.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy import optimize

from loopbed_core.drills import FIRST_LOOK

_MISSED = 0.05


class Draws(NamedTuple):
    drills: int
    #: The members that each was drawn from, of which one serves.
    among: int


def _chance_of_missing(draws: Sequence[Draws], share: float) -> float:
    return math.prod((1 - share / among) ** drills for drills, among in draws)


def resolution(draws: Sequence[Draws]) -> float:
    """1 if even a flaw in every failover could have been missed."""
    if _chance_of_missing(draws, 1) >= _MISSED:
        return 1.0
    return float(optimize.brentq(lambda share: _chance_of_missing(draws, share) - _MISSED, 0, 1))


def more_drills(draws: Sequence[Draws], rarest: float, among: int) -> int:
    """How many more, each drawn from `among`, would bring the resolution to `rarest`."""
    if (missed := _chance_of_missing(draws, rarest)) <= _MISSED:
        return 0
    return math.ceil(math.log(_MISSED / missed) / math.log1p(-rarest / among))


def until_next_look(done: int) -> int:
    """The drills that are missing to the next of 10, 20, 40, ..."""
    return (FIRST_LOOK << (done // FIRST_LOOK).bit_length()) - done
