"""Matrices of chances, worked out with no subtraction, so that tiny entries keep their digits."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from loopbed_core.distributions.plain import Floats

#: Every state leaks this much, so that no figure overflows. One near its inverse is infinite.
LEAK = 1e-290
_TERMS, _LEAST_SQUARINGS = 16, 4


def visits(moves: Floats, leaving: Floats) -> Floats:
    """The fundamental matrix of a chain that is left at last: from each state, the visits to each.

    This is the state reduction of Grassmann, Taksar and Heyman, half of the states at a time.
    """
    if len(moves) < 2:
        return np.diag(1 / (leaving + LEAK))
    half = len(moves) // 2
    onward, leaving_first = moves[:half, half:], leaving[:half]
    first = visits(moves[:half, :half], leaving_first + onward.sum(axis=1))
    back = moves[half:, :half] @ first
    second = visits(
        moves[half:, half:] + back @ onward, leaving[half:] + back @ (leaving_first + LEAK)
    )
    across = first @ onward @ second
    return np.block([[first + across @ back, across], [second @ back, second]])


def exponentials(rates: Floats, times: Floats) -> Floats:
    """At each time: from each state of a Markov chain, the chance to be in each.

    A short time is solved by uniformisation, and then doubled again and again.
    """
    moving = rates - np.diag(np.diag(rates))
    fastest = 2 * moving.sum(axis=1).max() or 1.0
    one_step = sparse.csr_array(moving / fastest + np.diag(1 - moving.sum(axis=1) / fastest))
    squarings = np.maximum(np.frexp(fastest * times)[1], _LEAST_SQUARINGS)
    short = np.ldexp(fastest * times, -squarings)
    powers = [np.eye(len(rates))]
    for _ in range(_TERMS):
        powers.append(one_step @ powers[-1])
    terms = np.arange(_TERMS + 1)
    found = np.tensordot(short[:, None] ** terms / special.factorial(terms), powers, 1)
    for done in range(squarings.max()):
        own = found[left := squarings > done]
        found[left] = (own := own / own.sum(axis=2, keepdims=True)) @ own
    return found
