"""The Markov-renewal prediction for a loop. docs/models/loop.md has the formulas.

They are rearranged here so that nothing near 1 is subtracted from 1: the chance of being busy is
used in place of the acceptance, and `hit` and `overrun` in place of Laplace transforms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from loopbed_analysis.predicting.models.loop import meshes, rings
from loopbed_analysis.predicting.models.loop.backups import backups
from loopbed_analysis.predicting.models.loop.situations import Outlook, Situations, uncut
from loopbed_analysis.predicting.models.loop.waits import Waits
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.predicting.tails import Tail
from loopbed_core.distributions import plain
from loopbed_core.distributions.plain import Floats, SimpleDistribution
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import CUT_SHARES, SHARES, TRANSITIONS, UP
from loopbed_core.topology import build_network
from loopbed_core.units import format_duration, format_number

_DOWN = [state for state in TRANSITIONS if state not in UP]
#: Cables are taken to stay as they are during a wait, which may err by this share unremarked.
_MOST_DRIFT = 0.01


@lru_cache(maxsize=256)
def _first_failure(lifetime: SimpleDistribution) -> float:
    return lifetime.first_of_two()


def _outlook(spec: LoopSpec) -> Outlook:
    network = spec.network
    if not spec.cables_fail:
        return uncut(network)
    assert spec.link_mttr
    if spec.nodes > 2 and network == build_network(spec.nodes, "single"):
        return rings.one_way(spec.nodes, spec.link_mttf, spec.link_mttr)
    if spec.nodes > 2 and network == build_network(spec.nodes, "two-way"):
        return rings.two_way(spec.nodes, spec.link_mttf, spec.link_mttr)
    repair = max(spec.repair_one.mean, spec.repair_both.mean)
    return meshes.any_network(network, spec.link_mttf, spec.link_mttr, repair)


def _by_repair(moments: Floats) -> tuple[Floats, Floats]:
    """The chances of these waits that end in the repair of one processor, and of both."""
    return np.maximum(moments[..., 0] - moments[..., 2], 0), moments[..., 2]


class _Renewal:
    """Arrays have an entry per kind of node."""

    def __init__(self, spec: LoopSpec, nodes: list[Situations]) -> None:
        assert spec.lifetime
        self.spec, self.nodes, self.waits = spec, nodes, Waits(spec, nodes)
        self.healthy = _first_failure(spec.lifetime)
        rate = 1 / self.healthy if spec.coupled else spec.trouble_rate
        self.backups = [
            (backups(each, spec.repair_one, rate), backups(each, spec.repair_both, rate))
            for each in nodes
        ]

    def per_cycle(self, busy: float) -> dict[str, Floats]:
        """The mean time in each state, and some other sums, when each neighbour is this busy."""
        nodes = [self._of_node(node, busy) for node in range(len(self.nodes))]
        return {name: np.array([np.sum(each[name]) for each in nodes]) for name in nodes[0]}

    def _of_node(self, node: int, busy: float) -> dict[str, Floats | float]:
        """The terms of each of those sums."""
        accepted, refused, silent = self.waits.ends(node, busy)
        one, two = self.backups[node]
        mean1, mean2 = self.spec.repair_one.mean, self.spec.repair_both.mean
        _, wait, both, dark = (accepted.sum(axis=1) + refused + silent).sum(axis=0)
        helped1, helped2 = _by_repair(accepted)
        unhelped1, unhelped2 = _by_repair(refused + silent)
        silent1, silent2 = _by_repair(silent)
        alone1, alone2 = _by_repair(refused[self.nodes[node].peers == 0])
        failed = both + unhelped1.sum() + (helped1 * one.hit).sum()
        return {
            "healthy": self.healthy,
            "asking": max(wait - dark, 0),
            "dark": dark,
            "covered": helped1 * one.covered,
            "covered-both": helped2 * two.covered,
            "dropped": helped1 * one.dropped,
            "dropped-both": helped2 * two.dropped,
            "refused": unhelped1 * mean1,
            "refused-both": unhelped2 * mean2,
            "silent": silent1 * mean1 + silent2 * mean2,
            "cuts_alone": alone1 * mean1 + alone2 * mean2,
            "cuts_parted": helped1 * one.parted + helped2 * two.parted,
            "wait": wait,
            "failed": failed,
            "failures": failed + (helped2 * two.hit).sum(),
        }

    def unavailability(self, busy: float) -> Floats:
        return _share(self.per_cycle(busy), _DOWN)

    def occupied(self, busy: float) -> Floats:
        """The share of time in which a node is not healthy, or is helping another."""
        taken = [*(state for state in TRANSITIONS if state != "healthy"), "covered", "covered-both"]
        return np.minimum(_share(self.per_cycle(busy), taken), 1)

    def measures(self, busy: float) -> dict[str, Floats]:
        sums = self.per_cycle(busy)
        with np.errstate(divide="ignore", over="ignore"):
            mttf = (sums["healthy"] + sums["asking"] + sums["covered"]) / sums["failed"]
        shares = SHARES | {name: (name,) for name in CUT_SHARES if self.spec.cables_fail}
        return {name: _share(sums, states) for name, states in shares.items()} | {
            "unavailability": _share(sums, _DOWN),
            "failure_rate": _share(sums, ["failures"]),
            "mttf": mttf,
            "reply_time": sums["wait"],
        }


def _share(sums: dict[str, Floats], names: Iterable[str]) -> Floats:
    """Over the length of a cycle."""
    return np.asarray(sum(sums[name] for name in names) / sum(sums[s] for s in TRANSITIONS))


def _fixed_point(share: Callable[[float], Floats]) -> float:
    def excess(busy: float) -> float:
        return float(share(busy).mean()) - busy

    return float(brentq(excess, 0, 1, xtol=1e-300, rtol=1e-14, maxiter=2000))


def _ignored(spec: LoopSpec) -> list[str]:
    why = "a helper aborts when one of its own processors fails"
    note = f"backup_mttf is ignored with 'acceptance: state': {why}"
    return [note] if spec.coupled and math.isfinite(spec.backup_mttf) else []


def _drift(spec: LoopSpec, wait: float) -> list[str]:
    """A note if the mean wait is too long for the cables to be taken to stay as they are."""
    if not spec.cables_fail:
        return []
    keys = {"link_mttr": spec.link_mttr or 0, "link_mttf": spec.link_mttf}
    keys |= {"repair_one": spec.repair_one.mean, "repair_both": spec.repair_both.mean}
    key = min(keys, key=lambda key: keys[key])
    if wait <= _MOST_DRIFT * keys[key]:
        return []
    length = f"{wait / keys[key]:.1%} of" if wait < keys[key] else "longer than"
    return [
        f"the mean wait for an answer is {length} {key}, and cables may change meanwhile; "
        "the prediction leaves that out, and may be off by about as much"
    ]


def _left_out(outlook: Outlook) -> list[str]:
    if outlook.error < 1e-6:
        return []
    return [
        f"the prediction leaves out times with more than {outlook.most_cuts} cables cut, "
        f"which changes it by at most about {format_number(100 * outlook.error, 2)}%"
    ]


def _understood(lifetime: plain.Distribution) -> str:
    """A bare duration is a constant, which those who mean an MTTF do not expect."""
    mean = format_duration(lifetime.mean)
    if isinstance(lifetime, plain.Constant):
        return (
            f"lifetime is a constant {mean}, so both processors of a node fail together; "
            f"for random failures, write {{dist: exponential, mean: {mean}}}"
        )
    shape = getattr(lifetime, "shape", None)
    family = "exponential" if shape == 1 else type(lifetime).__name__.lower()
    form = f"shape {shape:g} and " if shape not in (None, 1) else ""
    return f"lifetime is {family}, with {form}a mean of {mean}"


def predict(spec: LoopSpec) -> Prediction:
    if not spec.lifetime:  # only a script injects, so the nodes are always available
        p = 1.0 if isinstance(spec.acceptance, str) else spec.acceptance
        return Prediction({}, {"acceptance": p}, notes=_ignored(spec))
    outlook = _outlook(spec)
    renewal = _Renewal(spec, outlook.nodes)
    if isinstance(spec.acceptance, str):
        busy = _fixed_point(renewal.occupied if spec.coupled else renewal.unavailability)
    else:
        busy = 1 - spec.acceptance
    measures = renewal.measures(busy)
    values = {name: float(each.mean()) for name, each in measures.items()}
    if spec.cables_fail:
        values["partitioned"] = outlook.partitioned
    prediction = Prediction(values, notes=[_understood(spec.lifetime)])
    prediction.given["acceptance"] = 1 - busy
    prediction.tails.append(Tail("lifetime", spec.lifetime, of=2))
    if not spec.alike:
        prediction.nodes = [
            {name: float(each[node]) for name, each in measures.items()}
            for node in range(spec.nodes)
        ]
    if outlook.most_cuts:  # one node more or less changes which cables there are
        prediction.jumpy = ("nodes",)
    drift = _drift(spec, values["reply_time"])
    if spec.coupled:
        prediction.approximate = "that nodes fail and help independently"
    elif drift:
        prediction.approximate = "that cables stay as they are while a node waits"
    sums, down = renewal.per_cycle(busy), prediction.values["unavailability"]
    if down and (silent := float(_share(sums, ["silent"]).mean()) / down) >= 0.0005:
        cause = "no answer came in time; it counts under 'refused'"
        prediction.notes.append(f"{silent:.1%} of the predicted downtime is because {cause}")
    prediction.notes += drift + _left_out(outlook) + _ignored(spec)
    return prediction
