"""Heavy tails: part of a mean may lie in draws so rare that a run has not met them.

The usual interval knows nothing of those, and would be narrow and wrong.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

from loopbed_core.distributions.syntax import SIZES


class Tailed(Protocol):
    def unseen(self, draws: float, of: int = 1) -> float:
        """As a distribution's."""


@dataclass(frozen=True)
class Tail:
    key: str
    distribution: Tailed
    #: What counts is the shortest of this many draws.
    of: int = 1
    #: Whether the key is no distribution's, but the name of a state that is seldom entered.
    is_state: bool = False


@lru_cache(maxsize=1024)
def _unseen(tail: Tail, doublings: int) -> float:
    return min(tail.distribution.unseen(2.0**doublings, tail.of), 0.999)


def doubt(tails: list[Tail], slopes: dict[str, float], cycles: float) -> tuple[float, str]:
    """By how much, relatively, unseen draws could move a measure; and the key most to blame.

    `slopes` are the measure's sensitivities, so that a key which does not matter is not held
    against it.
    """
    moves = [(0.0, "")]
    for tail in tails:
        sizes = [slopes[key] for size in SIZES if (key := f"{tail.key}.{size}") in slopes]
        share = _unseen(tail, int(math.log2(max(cycles, 1))))
        moves.append((min(abs([*sizes, 1][0]), 1) * share / (1 - share), tail.key))
    return sum(move for move, _ in moves), max(moves)[1]
