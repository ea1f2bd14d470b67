"""The prediction for imperfect debugging, from the Markov chain itself.

The paper's partial fractions divide by differences of roots, which vanish as the decays near 1.
The chain has a level for each number of faults fixed. Its top level fixes no more, so the chance
of being there bounds the error of cutting it off.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import solve_ivp

from loopbed_analysis.predicting.prediction import Prediction
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import InputError
from loopbed_core.models.debugging import DebuggingSpec
from loopbed_core.units import format_duration, format_number

WORKING, HARDWARE, SOFTWARE = range(3)
_DENSE_LEVELS, _MOST_LEVELS = 256, 16_384


def _generator(spec: DebuggingSpec, top: int) -> sparse.csr_array:
    n = np.arange(top + 1)
    fails, repairs = (
        spec.hazard_decay**n / spec.software_mttf,
        spec.repair_decay**n / spec.software_mttr,
    )
    moves = [
        (WORKING, n, HARDWARE, 1 / spec.hardware_mttf + 0 * n),
        (HARDWARE, n, WORKING, 1 / spec.hardware_mttr + 0 * n),
        (WORKING, n, SOFTWARE, fails),
        (SOFTWARE, n, WORKING, repairs * (1 - spec.perfect_debug)),
        (SOFTWARE, np.minimum(n + 1, top), WORKING, repairs * spec.perfect_debug),
    ]
    entries = ((rate, 3 * n + source, 3 * level + target) for source, level, target, rate in moves)
    rates, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    flows = sparse.csr_array((rates, (rows, columns)))
    return flows - sparse.diags_array(flows.sum(axis=1))


def _by_squaring(generator: sparse.csr_array, step: float, steps: int) -> Floats:
    """Products of non-negative matrices keep the digits of the smallest chances."""
    size = generator.shape[0]
    squarings = math.ceil(math.log2(max(-generator.diagonal().min() * step, 1) * size))
    moves = np.maximum(linalg.expm(generator.toarray() * (step / 2**squarings)), 0)
    for _ in range(squarings):
        moves[moves < 1e-290] = 0  # subnormal numbers are very slow
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    chances = [np.eye(1, size)[0]]
    for _ in range(steps):
        chances.append(chances[-1] @ moves)
    return np.array(chances)


def _by_integrating(generator: sparse.csr_array, step: float, steps: int) -> Floats:
    flows, times = generator.T.tocsr(), np.arange(steps + 1) * step
    bands = np.array(
        [np.roll(np.pad(flows.diagonal(k), (0, abs(k))), max(k, 0)) for k in range(2, -3, -1)]
    )
    solved = solve_ivp(
        lambda _, chances: flows @ chances,
        (0, times[-1]),
        np.eye(1, flows.shape[0])[0],
        method="LSODA",
        t_eval=times,
        jac=lambda *_: bands,
        lband=2,
        uband=2,
        rtol=1e-10,
        atol=1e-18,
    )
    if not solved.success:
        raise InputError(f"at: the Markov chain cannot be solved so far ahead: {solved.message}")
    return np.asarray(np.maximum(solved.y.T, 0))


def over_time(spec: DebuggingSpec, end: float, steps: int) -> tuple[Floats, Floats]:
    """At `steps` + 1 even times up to `end`: the chance of being down, and of enough fixes."""
    if not end:
        return np.zeros(steps + 1), np.zeros(steps + 1)
    # With no decay all levels are alike, so the cut is exact.
    alike = spec.hazard_decay == spec.repair_decay == 1
    top = spec.faults if alike else max(spec.faults, 24)
    while top <= _MOST_LEVELS:
        dense = top <= _DENSE_LEVELS
        solve = _by_squaring if dense else _by_integrating
        chances = solve(_generator(spec, top), end / steps, steps).reshape(steps + 1, top + 1, 3)
        down, fixed = chances[:, :, 1:].sum(axis=(1, 2)), chances[:, spec.faults :].sum(axis=(1, 2))
        if alike or chances[-1, top].sum() <= 1e-10 * down[-1]:
            # Integration leaves noise where the chance is tiny.
            return down, np.minimum(fixed if dense else np.where(fixed < 1e-11, np.nan, fixed), 1)
        top *= 2
    raise InputError(
        f"at: over {_MOST_LEVELS:,} faults may be fixed by then; choose an earlier time"
    )


def predict(spec: DebuggingSpec) -> Prediction:
    down, fixed = (float(each[-1]) for each in over_time(spec, spec.at, 1))
    if not fixed and spec.at and spec.perfect_debug:
        fixed = math.nan  # too small for a float, which is not the same as 0
    n, stretch = np.arange(spec.faults), 1 + spec.hardware_mttr / spec.hardware_mttf
    with np.errstate(divide="ignore", over="ignore"):
        running = stretch * spec.software_mttf / spec.hazard_decay**n
        time = float(
            (running + spec.software_mttr / spec.repair_decay**n).sum() / spec.perfect_debug
        )
    faults = f"{spec.faults} faults" if spec.faults > 1 else f"{spec.faults} fault"
    advice = f"allow {format_duration(time, 3)} on average to fix {faults}"
    chance = (
        "all but impossible" if math.isnan(fixed) else f"{format_number(100 * fixed, 3)}% likely"
    )
    advice += f"; by {format_duration(spec.at)} that is {chance}"
    values = {"point_unavailability": down, "fixed_probability": fixed, "time_to_fix": time}
    return Prediction(
        values, notes=[advice if math.isfinite(time) else f"do not count on ever fixing {faults}"]
    )
